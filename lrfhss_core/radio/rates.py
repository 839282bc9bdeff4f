"""Bands and data rates."""

from dataclasses import dataclass
from fractions import Fraction

from .._support import checks

OBW_HZ = 488.28125

# Both in the order in which the header numbers them.
OCW_SIZES = (80, 176, 280, 376, 688, 792, 1480, 1584, 3120, 3224)
CODING_RATES = ("5/6", "2/3", "1/2", "1/3")


@dataclass(frozen=True)
class Band:
    """An OCW of `obws` OBWs, numbered from 0. Position `p` of grid `g` is OBW `p * grids + g`.

    >>> Band(280, 8).name, Band(280, 8).grid_size
    ('EU137', 35)
    """

    obws: int
    grids: int

    def __post_init__(self) -> None:
        obws, grids = checks.integer("obws", self.obws, 1), checks.integer("grids", self.grids, 1)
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
    def name(self) -> str:
        """The band's usual name, or "OBWs/grids" if it has none."""
        return next((name for name, band in BANDS.items() if band == self), f"{self.obws}/{self.grids}")


BANDS = {"EU137": Band(280, 8), "EU336": Band(688, 8), "US1523": Band(3120, 52)}
_ALL_BANDS = BANDS | {f"{n}/{g}": Band(n, g) for g, sizes in ((8, OCW_SIZES), (52, OCW_SIZES[-4:])) for n in sizes}


def as_band(band: Band | str) -> Band:
    return band if isinstance(band, Band) else _ALL_BANDS[checks.choice("band", band, _ALL_BANDS)]


@dataclass(frozen=True, init=False)
class DataRate:
    """A band, a coding rate, and the number of header replicas (1 to 4; the network also takes 0).

    >>> DataRate("EU137", "2/6", headers=3).name
    'DR8'
    """

    band: Band
    coding_rate: str
    headers: int

    def __init__(self, band: Band | str, coding_rate: str, headers: int) -> None:
        rate = checks.choice("coding_rate", coding_rate, (*CODING_RATES, "2/6", "3/6", "4/6"))
        headers = checks.integer("headers", headers, 0, 4)
        checks.store(self, band=as_band(band), coding_rate=str(Fraction(rate)), headers=headers)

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
    return rate if isinstance(rate, DataRate) else DATA_RATES[checks.choice("data_rate", rate, DATA_RATES)]
