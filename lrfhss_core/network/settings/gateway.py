"""The receiver's settings."""

import math
from dataclasses import dataclass

from ..._support import checks
from .allocation import Policy, check_allocation

RULES = ("causal", "published")
DECODERS = ("count", "erase_fragments", "erase_bits", "soft")


@dataclass(frozen=True, kw_only=True)
class Gateway:
    """A receiver with a pool of demodulators. A frame that finds none free is discarded.

    - `demodulators`: the size of the pool; `None` is unlimited.
    - `early_decode`: free the demodulator as soon as the payload can be decoded.
    - `early_drop`: free it as soon as the payload no longer can be.
    - `header_drop`: free it after the headers, if none was received.
    - `header_tolerance`: how much of a header may be hit, in sixths of a fragment (17 ms) on any clock.
    - `rules`: "causal", or "published" for the paper's curves, which act on a fragment before it has ended.
    - `decoder`: "count" needs a share of clean fragments. The real code is given all but the fragments that are hit
      ("erase_fragments"), or all but the bits that are hit ("erase_bits", on the Airtime clock). "soft" judges
      each bit by its SINR, as our modem does. It needs the Airtime clock, and frames with an SNR.
    - `allocate`: at a frame's "start", or once a detector of its own has received a "header".
    - `sic_window`: cancel packets, and judge again the hops of the last so many frame durations.
    - `capture_db`: a hop survives where it is this much stronger than the sum of the others.
    - `policy`: who gets a demodulator: "preempt", or a function `policy(new, held)`; see docs/receivers.md.
    - `recover`: with `allocate="header"`, search the busy OBWs for frames that lost all their headers.
    - `missing_hops`: how many hops of a frame that search may fail to see.
    - `miss_rate`, `false_alarm_rate`: the chance that it sees a busy OBW as idle for 17 ms, and an idle one as busy.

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
