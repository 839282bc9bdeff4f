"""Devices at real places that send to real orbits. `import lrfhss_core` does not load it."""

from .delivery import deliver
from .energy import Battery
from .fleet import Fleet
from .orbit_files import read_orbits
from .orbits import geostationary, walker
from .pictures import plot_map, plot_timeline
from .places import read_places, scatter
from .receivers import GroundGateway
from .search import fewest_satellites
from .sky import look, passes
from .stations import GroundStation
from .summaries import by_device, summarize

__all__ = [
    "Battery",
    "Fleet",
    "GroundGateway",
    "GroundStation",
    "by_device",
    "deliver",
    "fewest_satellites",
    "geostationary",
    "look",
    "passes",
    "plot_map",
    "plot_timeline",
    "read_orbits",
    "read_places",
    "scatter",
    "summarize",
    "walker",
]
