import asyncio

import pytest

from drivers.clock import Clock
from drivers.commands import Rating
from drivers.device import Shared
from drivers.mqtt import session as session_module
from drivers.mqtt.device import MqttDevice
from drivers.mqtt.session import Message, MqttSession
from drivers.mqtt.settings import BrokerSettings, MqttLink
from simulators.harness.brokers import EmbeddedBroker
from simulators.harness.ports import LOOPBACK, free_port
from tests.support.mosquitto import running
from tests.support.waiting import until

CONNECT, DISCONNECT = 0x10, 0xE0


async def test_a_denied_subscription_is_named_and_asked_for_again(monkeypatch):
    monkeypatch.setattr(session_module, "_ASKING_AGAIN_S", 0.02)
    async with EmbeddedBroker() as broker:
        broker.denied, session = ["it/state"], MqttSession(BrokerSettings(port=broker.port))
        session.subscribe("other", print)
        link, shared = MqttLink(topic="it"), Shared(Clock(), 1, session)
        driver = MqttDevice(Rating("it", "MW", -1, 0), link, shared)
        async with running(session.run()):
            await session.until_connected()
            assert "denies the subscription to it/state" in driver.trouble
            assert session.why_denied("other") is None
            broker.denied = []
            await until(lambda: session.why_denied("it/state") is None)


async def test_a_connection_that_is_given_up_before_its_connack_leaves_no_will_behind(monkeypatch):
    monkeypatch.setattr(session_module, "_TIMEOUT_S", 0.2)
    packets = []

    async def slow_broker(reader, writer):
        while data := await reader.read(1000):
            packets.append(data[0])
        writer.close()

    async with await asyncio.start_server(slow_broker, LOOPBACK, port := free_port()):
        session = MqttSession(BrokerSettings(port=port), Message("alarm", b"gone"))
        async with running(session.run()):
            await until(lambda: packets)
        await until(lambda: packets == [CONNECT, DISCONNECT], 10)


async def test_a_message_leaves_at_once_and_those_behind_a_full_socket_follow_in_order():
    async with EmbeddedBroker() as broker:
        session, heard = MqttSession(BrokerSettings(port=broker.port)), []
        session.subscribe("it", lambda message: heard.append(message.payload))
        payloads = [b"first", bytes(16_000_000), b"last"]
        async with running(session.run()):
            await session.until_connected()
            with pytest.raises(StopIteration):  # it has not waited for a turn of the loop
                session.publish("it", payloads[0]).send(None)
            for payload in payloads[1:]:
                session.post("it", payload)
            await until(lambda: len(heard) == 3)
    assert heard == payloads
