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
from .design import design_family
from .family import Family, make_family
from .family_files import read_family, write_family
from .gateway import Gateway
from .planning import capacity, fewest_demodulators
from .radio import Band, DataRate
from .results import summarize, sweep
from .satellite import Satellite
from .scenario import Mix, Scenario
from .sequences import driver_sequence, lempel_greenberger, lfsr_states, li_fan
from .simulation import hop_table, simulate
from .theory import allocation_bound, aloha_success
from .traffic_files import read_traffic
from .transmitter import decodable, encode, hop_plan, time_on_air

__version__ = "1.0.0"
__all__ = [
    "Airtime",
    "Band",
    "DataRate",
    "Family",
    "Gateway",
    "Mix",
    "Satellite",
    "Scenario",
    "Slots",
    "allocation_bound",
    "aloha_success",
    "capacity",
    "decodable",
    "design_family",
    "driver_sequence",
    "encode",
    "fewest_demodulators",
    "hamming_correlation",
    "hop_plan",
    "hop_table",
    "lempel_greenberger",
    "lempel_greenberger_bound",
    "lfsr_states",
    "li_fan",
    "make_family",
    "mean_cross_correlation",
    "mean_max_correlation",
    "minimum_gap",
    "read_family",
    "read_traffic",
    "simulate",
    "summarize",
    "sweep",
    "time_on_air",
    "wide_gap_bound",
    "write_family",
]
