"""The old path of these names, until `report` imports them from `settings`."""

from .settings.clocks import Airtime, Slots

__all__ = ["Airtime", "Slots"]
