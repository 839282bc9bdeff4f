"""The two clocks: how long a hop lasts, and when frames start."""

import math
from dataclasses import dataclass

from ..._support import checks
from ...radio.frame import BIT_S, FRAGMENT_BITS, Layout

LAST_TICK = 2**40  # 71 years of Airtime


@dataclass(frozen=True, kw_only=True)
class Slots:
    """The paper's clock. Time runs in slots, and each node sends one frame in a short burst of traffic.

    Parameters
    ----------
    granularity
        The slots in a fragment, which lasts 102.4 ms. A header lasts 233 ms, rounded up to whole slots.
    starts
        The number of slots in which a frame can start.

    Examples
    --------
    >>> round(Slots().duration_s, 2)
    11.67
    """

    granularity: int = 6
    starts: int = 684

    def __post_init__(self) -> None:
        checks.store(
            self,
            granularity=checks.integer("granularity", self.granularity, 1, 1024),
            starts=checks.integer("starts", self.starts, 1, LAST_TICK),
        )

    @property
    def tick_s(self) -> float:
        """The length of a slot in seconds."""
        return FRAGMENT_BITS * BIT_S / self.granularity

    @property
    def duration_s(self) -> float:
        """The time over which frames start."""
        return self.starts * self.tick_s

    @property
    def interval_s(self) -> float:
        """The mean time between a node's frames: it sends one, so this is the duration."""
        return self.duration_s


@dataclass(frozen=True, kw_only=True)
class Airtime:
    """Real time. A tick is one bit of 2.048 ms, and each hop has its real length.

    Frames start at random, as a Poisson process, unless the scenario has another law of `arrivals`.

    Parameters
    ----------
    interval_s
        The mean time between two messages of one node.
    duration_s
        The time over which frames start. Every frame that starts is completed and counted.
    pad_last_fragment
        Whether the last fragment is as long as the others, as some other simulators assume.

    Examples
    --------
    >>> Airtime(duration_s=60).starts
    29297
    """

    interval_s: float = 900
    duration_s: float = 3600
    pad_last_fragment: bool = False

    def __post_init__(self) -> None:
        checks.store(
            self,
            interval_s=checks.number("interval_s", self.interval_s, BIT_S, 1e12),
            duration_s=checks.number("duration_s", self.duration_s, BIT_S, LAST_TICK * BIT_S),
            pad_last_fragment=checks.flag("pad_last_fragment", self.pad_last_fragment),
        )

    @property
    def tick_s(self) -> float:
        """The length of a bit in seconds."""
        return BIT_S

    @property
    def granularity(self) -> int:
        """The ticks in a full fragment."""
        return FRAGMENT_BITS

    @property
    def starts(self) -> int:
        """The number of ticks at which a frame can start."""
        return math.ceil(round(self.duration_s / BIT_S, 6))


def hop_ticks(clock: Slots | Airtime, layout: Layout) -> list[int]:
    """The length of each hop of a frame."""
    if isinstance(clock, Slots):
        header = math.ceil(2330 * clock.granularity / 1024)
        return [header] * layout.rate.headers + [clock.granularity] * layout.fragments
    return [*layout.hop_bits[:-1], FRAGMENT_BITS] if clock.pad_last_fragment else layout.hop_bits
