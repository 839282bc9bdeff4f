"""The gateways of a deployment: satellites and masts, in one list."""

from collections.abc import Iterable
from typing import TypeAlias

from .._support import checks
from .orbits import Orbit

Receiver: TypeAlias = Orbit


def named(name: str, given: Iterable[Receiver] | Receiver) -> dict[str, Receiver]:
    """The receivers by name. One whose name is taken gets a number after it."""
    receivers: dict[str, Receiver] = {}
    for each in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if not isinstance(each, Orbit):
            allowed = "a satellite from read_orbits or walker, or a GroundGateway"
            raise TypeError(checks.refusal(f"each of {name}", allowed, each))
        label, number = each.name, 1
        while label in receivers:
            label = f"{each.name} ({(number := number + 1)})"
        receivers[label] = each
    if not receivers:
        raise ValueError(f"{name} is empty: give at least one")
    return receivers
