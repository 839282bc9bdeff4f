"""The best that the gateways have made of each of a fleet's messages, and the table that says so."""

import numpy as np
import pandas as pd

from .._support.checks import Array
from ..frames import BIT_S
from ..gateway import OUTCOMES
from .fleet import radio_of
from .run import Deployment
from .schedule import NO_PASS, UNSENT
from .sending import Outbox
from .stations import Contacts

# From the furthest that a message can get to the least far.
FATES = (
    "delivered", "stranded", "headerless", "collided", "header_dropped", "preempted", "discarded", "too_weak",
    "out_of_view", "waiting", "no_pass",
)  # fmt: skip
_CODES = {name: np.int8(code) for code, name in enumerate(FATES)}
# A packet counts as stranded until it is handed over.
_FATE_OF_OUTCOME = np.array([_CODES["stranded" if name == "packet" else name] for name in OUTCOMES])
_NEVER = np.iinfo(np.int64).max
_NONE = -1  # in place of a gateway or a station, as in pandas' categories
_ROWS_AT_ONCE = 2**20


class Tally:
    """A fleet's messages, each with its best fate and its first arrival so far.

    Neither depends on the order in which gateways are recorded. An *arrival* is a tick, a gateway and a station. They
    are packed into one number, with the tick foremost, so that the least number is the first arrival.
    """

    def __init__(self, deployment: Deployment, label: int, outbox: Outbox) -> None:
        self.deployment = deployment
        self.label = label
        self.fleet = list(deployment.fleets.values())[label]
        self.outbox = outbox
        own = deployment.devices_of(label)
        self.devices = np.arange(own.start, own.stop, dtype=np.int32).repeat(outbox.counts)  # by message

        messages = len(self.devices)
        first_starts = outbox.starts[:: self.fleet.copies]
        self._fates = np.full(messages, _CODES["out_of_view"])
        self._fates[first_starts == UNSENT] = _CODES["waiting"]
        self._fates[first_starts == NO_PASS] = _CODES["no_pass"]
        self._arrivals = np.full(messages, _NEVER)
        self._first_packet_s = np.full(messages if deployment.stations else 0, np.nan)
        self._gateways = len(deployment.receivers)
        self._stations = len(deployment.stations) + 1  # one stands for none

    def record(self, gateway: int, contacts: Contacts | None, messages: Array, outcomes: Array, ends: Array) -> None:
        """Take in a gateway's frames: the message, the outcome and the last tick of each.

        `contacts` is None if the gateway needs no station.
        """
        fates = _FATE_OF_OUTCOME[outcomes]
        np.minimum.at(self._fates, messages, fates)
        is_packet = fates == _CODES["stranded"]
        messages = messages[is_packet]
        ticks = ends[is_packet]
        if self.deployment.stations:
            np.fmin.at(self._first_packet_s, messages, ticks * BIT_S)
        stations: Array | int = _NONE
        if contacts is not None:
            meets_a_station = ticks <= contacts.last_tick
            messages = messages[meets_a_station]
            ticks, stations = contacts.hand_over(ticks[meets_a_station])
        self._fates[messages] = _CODES["delivered"]
        np.minimum.at(self._arrivals, messages, self._pack(ticks, gateway, stations))

    def finish(self) -> pd.DataFrame:
        """The fleet's rows of `deliver`'s table. To save memory, the tally is used up on the way."""
        deployment = self.deployment
        created_s = self.outbox.created_s
        frames, sent_s = self._sending()
        del self.outbox
        delivered = self._fates == _CODES["delivered"]
        latency_s, gateways, stations = self._first_arrivals(created_s, delivered)
        del self._arrivals
        labels = np.full(len(frames), self.label, _code_type(len(deployment.fleets)))
        columns = {
            "device": self.devices,
            "device_class": pd.Categorical.from_codes(labels, pd.Index(list(deployment.fleets))),
            "created_s": created_s,
            "sent_s": sent_s,
            "frames": frames,
            "delivered": delivered,
            "latency_s": latency_s,
            "energy_j": frames * radio_of(self.fleet).energy_j,
            "outcome": pd.Categorical.from_codes(self._fates, pd.Index(FATES)),
            "receiver": pd.Categorical.from_codes(gateways, pd.Index(list(deployment.receivers))),
        }
        if deployment.stations:
            columns["uplink_latency_s"] = np.subtract(self._first_packet_s, created_s, out=self._first_packet_s)
            columns["station"] = pd.Categorical.from_codes(stations, pd.Index(list(deployment.stations)))
        return pd.DataFrame(columns, copy=False)

    def _sending(self) -> tuple[Array, Array]:
        """How many frames of each message were sent, and when the first was."""
        starts = self.outbox.starts.reshape(-1, self.fleet.copies)
        frames = (starts >= 0).sum(axis=1, dtype=np.int16)
        sent_s = starts[:, 0] * BIT_S
        sent_s[frames == 0] = np.nan
        return frames, sent_s

    def _first_arrivals(self, created_s: Array, delivered: Array) -> tuple[Array, Array, Array]:
        """Each message's latency, its gateway and its station."""
        latency_s = np.empty(len(delivered))
        gateways = np.empty(len(delivered), _code_type(self._gateways))
        stations = np.empty(len(delivered), _code_type(self._stations))
        for first in range(0, len(delivered), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            ticks, gateways[some], stations[some] = self._unpack(self._arrivals[some])
            latency_s[some] = ticks * BIT_S - created_s[some]
        latency_s[~delivered] = np.nan
        gateways[~delivered] = _NONE
        stations[~delivered] = _NONE
        return latency_s, gateways, stations

    def _pack(self, ticks: Array, gateway: int, stations: Array | int) -> Array:
        return (ticks * self._gateways + gateway) * self._stations + (stations + 1)

    def _unpack(self, arrivals: Array) -> tuple[Array, Array, Array]:
        rest, stations = np.divmod(arrivals, self._stations)
        ticks, gateways = np.divmod(rest, self._gateways)
        return ticks, gateways, stations - 1


def _code_type(categories: int) -> np.dtype[np.generic]:
    """The smallest signed type that can number so many categories."""
    return np.min_scalar_type(-categories)
