"""Which code takes a run's frames through stages 2 to 4. All routes give the same results where they can be compared.

docs/design.md shows the routes as a table.
"""

import math
from enum import Enum, auto

from .plan import Plan, own_rules
from .settings import Gateway

FEW_FRAMES = 20_000  # up to here the plain stages take less time than it takes to load the compiled ones


class Route(Enum):
    """A way from frames to outcomes."""

    STAGES = auto()  # `lay_hops`, `collide`, `decode` and `serve`, one after the other

    # `hop_tables.py` checks the run's whole table of hops, and hands it to:
    TABLE_PLAIN = auto()  # `collide`, `decode` and `serve`
    TABLE_DECODER = auto()  # a decoder of `receivers/`, and then `serve`
    TABLE_TIMELINE = auto()  # the receiver of `receivers/` that goes through time

    # `_engine/` keeps only a stretch of the run at hand, and hands it to:
    FUSED = auto()  # the stages' compiled twins in `_fast/`
    STREAMED = auto()  # the receiver of `receivers/` that goes through time

    @property
    def uses_table(self) -> bool:
        """Whether the route goes through `hop_tables.py`."""
        return self in (Route.TABLE_PLAIN, Route.TABLE_DECODER, Route.TABLE_TIMELINE)


def route_of(plan: Plan, gateway: Gateway, *, frames: float = math.inf, has_table: bool = False) -> Route:
    """The route for a plan and a gateway.

    `simulate` says how many `frames` it has. A sweep does not, since loading compiled code pays over many runs.
    A caller that `has_table` has its hops already.
    """
    # Under cancellation or a policy, what becomes of a frame can depend on frames that start after it.
    decides_alone = gateway.sic_window is None and gateway.policy is None
    serves_at_start = decides_alone and gateway.allocate == "start"
    decodes_by_count = gateway.decoder == "count" and gateway.capture_db is None and not plan.has_snr
    is_papers = serves_at_start and decodes_by_count
    opens_table = has_table or plan.has_edits or gateway.edit_hits is not None

    if is_papers and frames <= FEW_FRAMES and not (opens_table or plan.has_shifts):
        return Route.STAGES

    if opens_table or own_rules(gateway) or frames == 0:
        if is_papers:
            return Route.TABLE_PLAIN
        return Route.TABLE_DECODER if serves_at_start else Route.TABLE_TIMELINE

    # The fused kernels need frames to ask for a demodulator in the order in which they start.
    header_counts = {part.layout.rate.headers for part in plan.classes}
    asks_in_order = gateway.allocate == "start" or len(header_counts) == 1
    if decides_alone and asks_in_order and not (gateway.recover or plan.has_snr):
        return Route.FUSED
    return Route.STREAMED
