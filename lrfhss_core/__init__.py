"""Hopping sequences and a network simulator for LR-FHSS. The names in `__all__` are public; the modules are not."""

from .clocks import Airtime, Slots
from .correlation import (
    hamming_correlation,
    lempel_greenberger_bound,
    mean_cross_correlation,
    mean_max_correlation,
    minimum_gap,
    wide_gap_bound,
)
from .family import Family, make_family
from .gateway import Gateway
from .radio import Band, DataRate
from .results import summarize, sweep
from .satellite import Satellite
from .scenario import Mix, Scenario
from .sequences import driver_sequence, lempel_greenberger, lfsr_states, li_fan
from .simulation import hop_table, simulate
from .transmitter import decodable, encode, hop_plan, time_on_air

__version__ = "1.0.0"
