"""What the notebooks share. `import lrfhss_core` does not load it."""

from ..family import FAMILY_NAMES
from ..radio import DATA_RATES, OBW_HZ
from ..sequences import DRIVER_CASES
from .claims import Claims, Curves, at, crossing, describe, peak, with_band
from .drawing import OUTCOME_COLOURS, Output, draw_hops, legend, palette, plot_curves, plot_intervals, swatches
from .explorer import explorer
from .lorawan import REGIONS
from .parameters import families_for, parameters
from .studies import EARLY, paper_scenarios, steady_state, summarize_named, sweep_named

__all__ = [
    "DATA_RATES",
    "DRIVER_CASES",
    "EARLY",
    "FAMILY_NAMES",
    "OBW_HZ",
    "OUTCOME_COLOURS",
    "REGIONS",
    "Claims",
    "Curves",
    "Output",
    "at",
    "crossing",
    "describe",
    "draw_hops",
    "explorer",
    "families_for",
    "legend",
    "palette",
    "paper_scenarios",
    "parameters",
    "peak",
    "plot_curves",
    "plot_intervals",
    "steady_state",
    "summarize_named",
    "swatches",
    "sweep_named",
    "with_band",
]
