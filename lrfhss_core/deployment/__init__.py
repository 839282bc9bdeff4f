"""Devices at real places that send to real orbits. `import lrfhss_core` does not load it."""

from .areas import scatter
from .orbit_files import read_orbits
from .orbits import walker
from .places import read_places
from .sky import look, passes

__all__ = ["look", "passes", "read_orbits", "read_places", "scatter", "walker"]
