"""What the notebooks share. `import lrfhss_core` does not load it."""
# ruff: noqa: F401  # the imports are the public names

import inspect

from .._support.progress import progress_bar
from ..families import FAMILY_NAMES
from ..frames import DATA_RATES, OBW_HZ
from ..radio.regions import REGIONS
from ..sequences import DRIVER_CASES
from .chosen_families import families_for
from .claims import Claims
from .curves import Curves, at, between, crossing, highest, peak, with_band
from .described import describe
from .drawing import FAMILY_DASHES, OUTCOME_COLOURS, draw_hops, legend, palette, swatches
from .experiments import EARLY, authors_points, paper_scenarios, steady_state, summarize_named, sweep_named
from .explorer import DECODER_NAMES, explorer
from .grids import add_bands, drawn_curves
from .output import Output
from .page import fit_to_page
from .parameters import parameters
from .plots import plot_curves, plot_intervals

__all__ = [name for name, value in globals().items() if not (name.startswith("_") or inspect.ismodule(value))]
