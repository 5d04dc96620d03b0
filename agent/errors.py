"""Bad input, reported all at once."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    source: str  # a file's path, or an MQTT topic
    place: str  # "line 12", "actuator[2].bus"; empty for the whole source
    cause: str

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.place, self.cause) if part)


class InputError(ValueError):
    """The user's input is wrong. `problems` holds every fault that was found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    @classmethod
    def at(cls, source: object, place: str, cause: str) -> "InputError":
        return cls([Problem(str(source), place, cause)])
