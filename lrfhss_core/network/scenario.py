"""The old path of these names, until `report` imports them from `settings`."""

from .settings.scenario import Mix, Scenario

__all__ = ["Mix", "Scenario"]
