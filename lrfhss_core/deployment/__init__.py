"""Devices at real places that send to real orbits. `import lrfhss_core` does not load it."""
# ruff: noqa: F401  # the imports are the public names

import inspect

from .delivery import deliver
from .fleet import Battery, Fleet
from .orbit_files import read_orbits
from .orbits import geostationary, walker
from .pictures import plot_map, plot_timeline
from .places import read_places, scatter
from .receivers import GroundGateway, GroundStation
from .sky import look, passes
from .summaries import by_device, fewest_satellites, summarize

__all__ = [name for name, value in globals().items() if not (name.startswith("_") or inspect.ismodule(value))]
