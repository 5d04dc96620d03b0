"""How to reach the field. These are tables of the site file."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """A table of the site file: unknown keys and NaN are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class BrokerSettings(Settings):
    """`[mqtt]`"""


class ModbusLink(Settings):
    """`[actuator.modbus]`"""


class MqttLink(Settings):
    """`[actuator.mqtt]`"""
