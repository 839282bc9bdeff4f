"""Hopping sequences and a network simulator for LR-FHSS. The names in `__all__` are public; the modules are not."""

from .channel.cell import Cell
from .channel.link import Link
from .channel.satellite import Satellite
from .files.families import read_family, write_family
from .files.logs.analysis import summarize_log, traffic_from_log
from .files.logs.reading import read_log
from .files.traffic import read_traffic
from .network.find_frames import find_frames
from .network.hop_table import hop_table
from .network.messages import device_table, fairness, message_table
from .network.settings.arrivals import AlarmStorm, Bursts, Periodic, Poisson
from .network.settings.clocks import Airtime, Slots
from .network.settings.gateway import Gateway
from .network.settings.scenario import Mix, Scenario
from .network.simulation import simulate
from .radio.driver import driver_sequence, lfsr_states
from .radio.rates import Band, DataRate
from .radio.transmitter import decodable, encode, hop_plan, time_on_air
from .sequences.constructions import lempel_greenberger, li_fan
from .sequences.correlation import (
    hamming_correlation,
    lempel_greenberger_bound,
    mean_cross_correlation,
    mean_max_correlation,
    minimum_gap,
    wide_gap_bound,
)
from .sequences.family import Family, make_family
from .studies.capacity import capacity, fewest_demodulators
from .studies.design import design_family
from .studies.rebuilding import rebuild
from .studies.summary import summarize
from .studies.sweep import sweep
from .studies.theory import allocation_bound, aloha_success

__version__ = "1.1.0"
__all__ = [
    "Airtime",
    "AlarmStorm",
    "Band",
    "Bursts",
    "Cell",
    "DataRate",
    "Family",
    "Gateway",
    "Link",
    "Mix",
    "Periodic",
    "Poisson",
    "Satellite",
    "Scenario",
    "Slots",
    "allocation_bound",
    "aloha_success",
    "capacity",
    "decodable",
    "design_family",
    "device_table",
    "driver_sequence",
    "encode",
    "fairness",
    "fewest_demodulators",
    "find_frames",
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
    "message_table",
    "minimum_gap",
    "read_family",
    "read_log",
    "read_traffic",
    "rebuild",
    "simulate",
    "summarize",
    "summarize_log",
    "sweep",
    "time_on_air",
    "traffic_from_log",
    "wide_gap_bound",
    "write_family",
]
