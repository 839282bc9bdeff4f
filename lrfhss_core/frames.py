"""Bands, data rates, and how a payload is cut into headers and fragments."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real

from ._support import checks

OBW_HZ = 488.28125
BIT_S = 0.002048
HEADER_BITS = 114
GUARD_BITS = 2
CODED_BITS = 48  # in a full fragment
FRAGMENT_BITS = GUARD_BITS + CODED_BITS
FRAGMENT_SLOTS = 6  # on the paper's clock, in whose slots a header tolerance counts
CRC_BITS = 16
TAIL_BITS = 6
LONGEST_FRAME_BYTES = 255

# Both in the order in which the header numbers them.
OCW_SIZES = (80, 176, 280, 376, 688, 792, 1480, 1584, 3120, 3224)
CODING_RATES = ("5/6", "2/3", "1/2", "1/3")

_WIDTH = re.compile(
    r"M0CW(?P<forwarder>\d+)|(?P<kilohertz>\d+(\.\d+)?) ?kHz|(?P<hertz>\d+)( ?Hz)?", re.IGNORECASE | re.ASCII
)
_FRACTION = re.compile(r"(?:CR[_ ]?)?([1-9])[/_]([1-9])", re.IGNORECASE)
_DESCRIBED_RATE = re.compile(r"(?P<band>\S+) (?P<coding_rate>\S+) (?P<headers>\d)h")


@dataclass(frozen=True)
class Band:
    """An operating channel (OCW), divided into narrow subchannels (OBWs) of 488.28125 Hz each.

    The OBWs are numbered from 0 and dealt out to grids, so that position `p` of grid `g` is OBW `p * grids + g`.
    Wherever a band is asked for, you can also give its name ("EU137", "EU336" or "US1523") or its width as a gateway
    writes it ("M0CW137", or 137000 in hertz).

    Parameters
    ----------
    obws
        The number of OBWs: 80, 176, 280, 376, 688, 792, 1480, 1584, 3120 or 3224.
    grids
        The number of grids, which is 8. With 1480 OBWs or more it can also be 52.

    Examples
    --------
    >>> Band(280, 8).name, Band(280, 8).grid_size
    ('EU137', 35)
    """

    obws: int
    grids: int

    def __post_init__(self) -> None:
        obws = checks.integer("obws", self.obws, 1)
        grids = checks.integer("grids", self.grids, 1)
        if obws not in OCW_SIZES:
            raise ValueError(checks.refusal("obws", f"one of {OCW_SIZES}", obws))
        if grids != 8 and not (grids == 52 and obws >= 1480):
            raise ValueError(checks.refusal("grids", "8, or 52 with 1480 OBWs or more", grids))
        checks.store(self, obws=obws, grids=grids)

    @property
    def grid_size(self) -> int:
        """The number of positions in a grid."""
        return self.obws // self.grids

    @property
    def carrier_hz(self) -> float:
        """The usual carrier frequency: 915 MHz with the 52 grids of America and Australia, and otherwise 868 MHz."""
        return 915e6 if self.grids == 52 else 868e6

    @property
    def name(self) -> str:
        """The band's usual name, or "OBWs/grids" if it has none."""
        return next((name for name, band in BANDS.items() if band == self), f"{self.obws}/{self.grids}")


BANDS = {"EU137": Band(280, 8), "EU336": Band(688, 8), "US1523": Band(3120, 52)}
_ALL_BANDS = {
    **BANDS,
    **{f"{obws}/8": Band(obws, 8) for obws in OCW_SIZES},
    **{f"{obws}/52": Band(obws, 52) for obws in OCW_SIZES if obws >= 1480},
}


def as_band(band: Band | str | float) -> Band:
    """A band from its name, or from its width as gateways write it: "M0CW137", "137 kHz", or 137000 in hertz."""
    if isinstance(band, Band):
        return band
    hertz = _width_hz(band)
    if hertz is None:
        return _ALL_BANDS[checks.choice("band", band, _ALL_BANDS)]
    fitting = [each for each in _ALL_BANDS.values() if abs(each.obws * OBW_HZ - hertz) < 1000]
    if not fitting:
        widths = ", ".join(f"{obws * OBW_HZ:.0f}" for obws in OCW_SIZES)
        raise ValueError(checks.refusal("band", f"a name such as 'EU137', or a width in hertz ({widths})", band))
    if len(fitting) > 1 and fitting[0] not in BANDS.values():  # LoRaWAN's own bands come first
        raise ValueError(f"band {band!r} can have 8 or 52 grids; say which, as in Band({fitting[0].obws}, 52)")
    return fitting[0]


def _width_hz(band: object) -> float | None:
    """The width that a number or a text gives, if it is one."""
    if isinstance(band, Real) and not isinstance(band, bool):
        return checks.number("band, as a width in hertz,", band, 0, 1e9)
    width = _WIDTH.fullmatch(band.strip()) if isinstance(band, str) else None
    if width is None:
        return None
    if width["hertz"]:
        return float(width["hertz"])
    return 1000 * float(width["forwarder"] or width["kilohertz"])


def _as_coding_rate(rate: str) -> str:
    """A coding rate in its lowest terms, from such spellings as "4/8" and "CR_2_6"."""
    terms = _FRACTION.fullmatch(rate.strip()) if isinstance(rate, str) else None
    if terms:
        lowest = str(Fraction(int(terms[1]), int(terms[2])))
        if lowest in CODING_RATES:
            return lowest
    return checks.choice("coding_rate", rate, CODING_RATES)


@dataclass(frozen=True, init=False)
class DataRate:
    """How a device sends: on which band, with how much redundancy, and with how many copies of the header.

    Wherever a data rate is asked for, you can also give LoRaWAN's name for it, from "DR5" to "DR11".

    Parameters
    ----------
    band
        A `Band`, its name or its width.
    coding_rate
        The share of the coded bits that carry data: "1/3", "1/2", "2/3" or "5/6". The spellings of gateways, such as
        "4/8" and "CR_2_6", work too.
    headers
        The number of copies of the header. A radio sends 1 to 4, and the simulator also takes 0.

    Examples
    --------
    >>> DataRate("EU137", "2/6", headers=3).name
    'DR8'
    """

    band: Band
    coding_rate: str
    headers: int

    def __init__(self, band: Band | str | float, coding_rate: str, headers: int) -> None:
        headers = checks.integer("headers", headers, 0, 4)
        checks.store(self, band=as_band(band), coding_rate=_as_coding_rate(coding_rate), headers=headers)

    @property
    def name(self) -> str:
        """LoRaWAN's name for the data rate, or a description if it has none."""
        described = f"{self.band.name} {self.coding_rate} {self.headers}h"
        return next((name for name, rate in DATA_RATES.items() if rate == self), described)


DATA_RATES = {
    "DR5": DataRate("US1523", "1/3", 3),
    "DR6": DataRate("US1523", "2/3", 2),
    "DR7": DataRate("US1523", "1/3", 3),  # Australia's name for DR5
    "DR8": DataRate("EU137", "1/3", 3),
    "DR9": DataRate("EU137", "2/3", 2),
    "DR10": DataRate("EU336", "1/3", 3),
    "DR11": DataRate("EU336", "2/3", 2),
}


def as_data_rate(rate: DataRate | str) -> DataRate:
    """A data rate from its name, as `DataRate.name` gives it."""
    if isinstance(rate, DataRate):
        return rate
    described = _DESCRIBED_RATE.fullmatch(rate.strip()) if isinstance(rate, str) else None
    if described:
        return DataRate(described["band"], described["coding_rate"], int(described["headers"]))
    return DATA_RATES[checks.choice("data_rate", rate, DATA_RATES)]


@dataclass(frozen=True)
class Layout:
    """How a payload is cut into hops."""

    rate: DataRate
    payload_bytes: int
    coded_bits: int
    fragments: int
    need: int  # clean fragments, under the count rule

    @property
    def hop_bits(self) -> list[int]:
        """The length of each hop. The last fragment holds only the coded bits that are left."""
        full_fragments = self.fragments - 1
        bits_left = self.coded_bits - CODED_BITS * full_fragments
        return [HEADER_BITS] * self.rate.headers + [FRAGMENT_BITS] * full_fragments + [GUARD_BITS + bits_left]

    @property
    def inputs(self) -> int:
        """The bits that a decoder has to find: the payload and its CRC."""
        return 8 * self.payload_bytes + CRC_BITS


def lay_out(payload_bytes: int, data_rate: DataRate | str) -> Layout:
    """The layout of a frame, if the radio can send it."""
    rate = as_data_rate(data_rate)
    share = Fraction(rate.coding_rate)
    name = f"payload_bytes (the PHY payload; at {rate.name} it has to fit a frame of {LONGEST_FRAME_BYTES} bytes)"
    size = checks.integer(name, payload_bytes, 0, _largest_payload(rate.headers, share))
    coded_bits = math.ceil((8 * size + CRC_BITS + TAIL_BITS) / share)
    fragments = math.ceil(coded_bits / CODED_BITS)
    return Layout(rate, size, coded_bits, fragments, need=math.ceil(fragments * share))


def _largest_payload(headers: int, share: Fraction) -> int:
    """The most bytes that fit a frame with so many headers, when this share of the coded bits carries data."""
    room = 8 * LONGEST_FRAME_BYTES - HEADER_BITS * headers
    full_fragments, rest = divmod(room, FRAGMENT_BITS)
    coded_bits = full_fragments * CODED_BITS + max(0, rest - GUARD_BITS)
    return (coded_bits * share - CRC_BITS - TAIL_BITS) // 8
