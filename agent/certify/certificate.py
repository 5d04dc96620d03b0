"""The answer to "does this state return to the equilibrium?"."""

from dataclasses import dataclass
from typing import Literal

Function = Literal["energy", "family"]


@dataclass(frozen=True)
class Certificate:
    """Not certified means not proved: the state may return all the same."""

    certified: bool
    v: float | None  # the Lyapunov function at the state; 0 at the equilibrium
    v_min: float | None  # a lower bound of it where a trajectory could leave the polytope
    function: Function
    reason: str


class NoCertificateError(Exception):
    """An assumption of the proof fails. The message is the reason, as a clause."""
