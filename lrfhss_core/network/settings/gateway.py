"""The receiver's settings."""

import math
from dataclasses import dataclass

from ..._support import checks
from .allocation import Policy, check_allocation

RULES = ("causal", "published")
DECODERS = ("count", "erase_fragments", "erase_bits", "soft")


@dataclass(frozen=True, kw_only=True)
class Gateway:
    """A receiver with a pool of demodulators. A frame needs one for itself, and is discarded if none is free.

    Parameters
    ----------
    demodulators
        The size of the pool. `None` is unlimited.
    early_decode
        Free the demodulator as soon as the payload can be decoded.
    early_drop
        Free it as soon as the payload no longer can be.
    header_drop
        Free it after the headers, if none of them was received.
    header_tolerance
        How much of a header may be hit, in the paper's slots of 17 ms, on any clock.
    rules
        "causal" acts on a fragment once it has ended. "published" acts sooner, and gives the paper's curves.
    decoder
        "count" is the paper's: a payload needs a share of its fragments clean. "erase_fragments" gives the real code
        the fragments that are not hit, and "erase_bits" the bits. "soft" weighs each bit by its signal, noise and
        interference, as a real receiver does; it needs frames with an SNR.
    allocate
        Give a frame its demodulator at its "start", or once a separate detector has received a "header".
    sic_window
        Subtract each packet from the air, and judge again the hops that ended within this many frame durations.
    capture_db
        A hop survives where it is this much stronger than the sum of the others.
    policy
        Who gets a demodulator: "preempt", or your own function `policy(new, held)`.
    recover
        With `allocate="header"`, search the busy subchannels for frames that lost all their headers.
    missing_hops
        How many hops of a frame that search may fail to see.
    miss_rate, false_alarm_rate
        The chance that the search sees a busy subchannel as idle for 17 ms, and an idle one as busy.

    Examples
    --------
    >>> Gateway(demodulators=100, early_decode=True).early_drop
    False
    """

    demodulators: int | None = None
    early_decode: bool = False
    early_drop: bool = False
    header_drop: bool = False
    header_tolerance: int = 0
    rules: str = "causal"
    decoder: str = "count"
    allocate: str = "start"
    sic_window: float | None = None
    capture_db: float | None = None
    policy: Policy | str | None = None
    recover: bool = False
    missing_hops: int = 0
    miss_rate: float = 0.0
    false_alarm_rate: float = 0.0

    def __post_init__(self) -> None:
        limit, window, margin = self.demodulators, self.sic_window, self.capture_db
        unlimited = limit is None or (isinstance(limit, float) and limit == math.inf)  # as a sweep's table has it
        checks.store(
            self,
            demodulators=None if unlimited else checks.integer("demodulators", limit, 1),
            early_decode=checks.flag("early_decode", self.early_decode),
            early_drop=checks.flag("early_drop", self.early_drop),
            header_drop=checks.flag("header_drop", self.header_drop),
            header_tolerance=checks.integer("header_tolerance", self.header_tolerance, 0, 100),
            rules=checks.choice("rules", self.rules, RULES),
            decoder=checks.choice("decoder", self.decoder, DECODERS),
            allocate=checks.choice("allocate", self.allocate, ("start", "header")),
            sic_window=None if window is None else checks.number("sic_window", window, 0, math.inf),
            capture_db=None if margin is None else checks.number("capture_db", margin, 0, 100),
        )
        if self.decoder == "soft" and (self.capture_db is not None or self.header_tolerance):
            option = "header_tolerance" if self.header_tolerance else "capture_db"
            raise ValueError(f"{option} does not go with decoder='soft', where each bit's SINR decides what survives")
        check_allocation(self)
        for option in ("decoder", "allocate", "sic_window", "policy"):
            if self.rules == "published" and getattr(self, option) != getattr(Gateway, option):
                raise ValueError(
                    f"rules='published' describes the paper's gateway only, and does not go with "
                    f"{option}={getattr(self, option)!r}; use rules='causal'"
                )
