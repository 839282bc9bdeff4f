from .channel.cell import Cell as Cell
from .channel.interference import Interference as Interference
from .channel.link import Link as Link
from .channel.satellite import Satellite as Satellite
from .correlation import (
    hamming_correlation as hamming_correlation,
    lempel_greenberger_bound as lempel_greenberger_bound,
    mean_cross_correlation as mean_cross_correlation,
    mean_max_correlation as mean_max_correlation,
    minimum_gap as minimum_gap,
    wide_gap_bound as wide_gap_bound,
)
from .families import Family as Family, make_family as make_family
from .files.families import read_family as read_family, write_family as write_family
from .files.logs.replay import traffic_from_log as traffic_from_log
from .files.logs.summary import summarize_log as summarize_log
from .files.logs.table import read_log as read_log
from .files.tables import read_traffic as read_traffic
from .frames import Band as Band, DataRate as DataRate
from .hop_tables import hop_table as hop_table, receive as receive
from .radio.transmitter import (
    decodable as decodable,
    encode as encode,
    hop_plan as hop_plan,
    time_on_air as time_on_air,
)
from .receivers.search import find_frames as find_frames
from .sequences import (
    driver_sequence as driver_sequence,
    lempel_greenberger as lempel_greenberger,
    lfsr_states as lfsr_states,
    li_fan as li_fan,
)
from .settings import Airtime as Airtime, Gateway as Gateway, Mix as Mix, Scenario as Scenario, Slots as Slots
from .simulation import simulate as simulate
from .sources.arrivals import AlarmStorm as AlarmStorm, Bursts as Bursts, Periodic as Periodic, Poisson as Poisson
from .studies.capacity import capacity as capacity, fewest_demodulators as fewest_demodulators
from .studies.design import design_family as design_family
from .studies.messages import device_table as device_table, fairness as fairness, message_table as message_table
from .studies.rebuilding import rebuild as rebuild
from .studies.steady_state import overlap_spectrum as overlap_spectrum, predict_steady_state as predict_steady_state
from .studies.theory import allocation_bound as allocation_bound, aloha_success as aloha_success
from .summary import summarize as summarize
from .sweep import sweep as sweep

__version__: str
__all__: list[str]
