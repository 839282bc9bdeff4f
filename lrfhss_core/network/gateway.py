"""The old path of these names, until `report` imports them from `settings`."""

from .settings.gateway import RULES, Gateway

__all__ = ["RULES", "Gateway"]
