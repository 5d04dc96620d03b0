"""A connection to the MQTT broker that comes back by itself, and never sends anything twice."""

import asyncio
import secrets
import socket
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

import aiomqtt
import structlog
from paho.mqtt.client import Client as Paho
from paho.mqtt.client import topic_matches_sub

from drivers.errors import LinkError, NotSentError
from drivers.mqtt.settings import BrokerSettings
from drivers.security import client_context, reveal
from drivers.tasks import stay_cancelled

_TIMEOUT_S = 2.0
_KEEPALIVE_S = 5
_RETRY_S = 0.25
_ASKING_AGAIN_S = 2.0  # for a subscription that was denied
_DENIED = 0x80
_MOST_WAITING = 4096  # messages, in each direction

log = structlog.get_logger()


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retained: bool = False


Handler = Callable[[Message], None]


class MqttSession:
    """Subscribe first, then keep `run` going. Everything is QoS 0: at most once."""

    def __init__(self, settings: BrokerSettings, will: Message | None = None) -> None:
        self.settings = settings
        self.why_down: str | None = f"not yet connected to the broker at {self}"
        self._will = aiomqtt.Will(will.topic, will.payload, 0, will.retained) if will else None
        self._password = reveal(settings.password) if settings.password else None
        self._tls = client_context(settings.tls) if settings.tls else None
        self._handlers: dict[str, list[Handler]] = defaultdict(list)
        self._wildcards: set[str] = set()
        self._denied: set[str] = set()
        self._client: aiomqtt.Client | None = None
        self._up = asyncio.Event()
        self._posts: set[asyncio.Task[None]] = set()

    def __str__(self) -> str:
        return f"{self.settings.host}:{self.settings.port}"

    @property
    def connected(self) -> bool:
        return self._up.is_set()

    def why_denied(self, topic: str) -> str | None:
        if self.connected and topic in self._denied:
            return f"the broker at {self} denies the subscription to {topic}"
        return None

    async def until_connected(self) -> None:
        await self._up.wait()

    def subscribe(self, topic: str, handler: Handler) -> None:
        """Takes effect at the next connection. The handler must not block."""
        self._handlers[topic].append(handler)
        if "+" in topic or "#" in topic:
            self._wildcards.add(topic)

    async def publish(self, topic: str, payload: bytes | str, *, retain: bool = False) -> None:
        if self._client is None:
            raise NotSentError(self.why_down)
        try:
            await self._client.publish(topic, payload, retain=retain)
        except aiomqtt.MqttError as error:
            raise LinkError(f"publishing to the broker at {self} failed: {error}") from None
        stay_cancelled()

    def post(self, topic: str, payload: bytes | str, *, retain: bool = False) -> None:
        """Publishes without waiting. The message is dropped if the broker is away."""

        async def try_to_publish() -> None:
            with suppress(LinkError):
                await self.publish(topic, payload, retain=retain)

        if self.connected and len(self._posts) < _MOST_WAITING:
            self._posts.add(task := asyncio.create_task(try_to_publish()))
            task.add_done_callback(self._posts.discard)

    async def run(self) -> None:
        while True:
            try:
                await self._connection()
            except aiomqtt.MqttError as error:
                self.why_down = f"no connection to the broker at {self}: {error}"
            finally:
                self._client = None
                self._up.clear()
            stay_cancelled()
            await asyncio.sleep(_RETRY_S)

    async def _connection(self) -> None:
        # A client that is used again would deliver what it failed to publish before.
        client = aiomqtt.Client(
            self.settings.host,
            self.settings.port,
            username=self.settings.username,
            password=self._password,
            identifier=f"gridcatch{secrets.token_hex(6)}",
            will=self._will,
            clean_session=True,
            timeout=_TIMEOUT_S,
            keepalive=_KEEPALIVE_S,
            max_queued_incoming_messages=_MOST_WAITING,
            tls_context=self._tls,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = _MOST_WAITING
        async with _connected(client):
            _write_at_once(client)
            await self._subscribe(client, list(self._handlers))
            self._client, self.why_down = client, None
            self._up.set()
            asking = asyncio.create_task(self._ask_again(client))
            try:
                async for one in client.messages:
                    self._deliver(Message(one.topic.value, one.payload, bool(one.retain)))
            finally:
                asking.cancel()

    async def _subscribe(self, client: aiomqtt.Client, topics: list[str]) -> None:
        """aiomqtt returns a denial as it does a grant."""
        codes = await client.subscribe([(topic, 0) for topic in topics]) if topics else ()
        stay_cancelled()
        values = (getattr(code, "value", code) for code in codes)
        granted = {topic for topic, code in zip(topics, values, strict=False) if code < _DENIED}
        self._denied = set(topics) - granted

    async def _ask_again(self, client: aiomqtt.Client) -> None:
        while self._denied:
            await asyncio.sleep(_ASKING_AGAIN_S)
            with suppress(aiomqtt.MqttError):
                await self._subscribe(client, sorted(self._denied))

    def _deliver(self, message: Message) -> None:
        patterns = [p for p in self._wildcards if topic_matches_sub(p, message.topic)]
        for topic in (message.topic, *patterns):
            for handler in self._handlers.get(topic, ()):
                try:
                    handler(message)
                except Exception:
                    # One bad message must not cut off all the others.
                    log.exception("a message could not be handled", topic=message.topic)


def _write_at_once(client: aiomqtt.Client) -> None:
    """aiomqtt writes three turns of the loop later, after all the other work of a step."""
    when_writable = client._client.on_socket_register_write

    def write(paho: Paho, userdata: object, connection: Any) -> None:
        paho.loop_write()
        if when_writable and paho.want_write() and paho.socket():
            when_writable(paho, userdata, connection)

    client._client.on_socket_register_write = write


@asynccontextmanager
async def _connected(client: aiomqtt.Client) -> AsyncIterator[None]:
    """aiomqtt leaves a connection open, with its will, if it is given up before the CONNACK."""

    def disconnect(attempt: "asyncio.Future[aiomqtt.Client]") -> None:
        if not attempt.cancelled():
            attempt.exception()  # or asyncio would log it
        client._client.disconnect()

    attempt = asyncio.ensure_future(client.__aenter__())
    try:
        await asyncio.shield(attempt)
    except BaseException:
        attempt.add_done_callback(disconnect)
        raise
    try:
        yield
    finally:
        await client.__aexit__(None, None, None)
