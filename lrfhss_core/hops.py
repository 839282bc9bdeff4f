"""Stage 2, the hops: a frame is its headers and then its fragments, back to back, each on a subchannel (OBW).

OBW ↑ |            header
      |                         fragment
      |  header
      |                                   fragment
      +--------------------------------------------→ ticks

The compiled twin of this stage is `network_of` in `_records.py`, which lays out one frame of each class and sequence.
Sweeps and large runs take the twin, so change both. `tests/simulator/test_twins.py` fails when they differ.
"""

import numpy as np
import pandas as pd

from ._support.checks import Array
from .plan import Plan
from .settings import DeviceClass

KINDS = pd.CategoricalDtype(["header", "fragment", "foreign"])  # a foreign hop comes from some other radio
HEADER, FRAGMENT, FOREIGN = range(3)  # their codes


def lay_hops(plan: Plan, frames: pd.DataFrame) -> pd.DataFrame:
    """A row for each hop, frame after frame. A hop lasts from the tick `start` up to, but not including, `end`."""
    by_class = [_hops_of_class(part, frames[frames.device_class == label]) for label, part in enumerate(plan.classes)]
    if len(by_class) == 1:
        return by_class[0]
    return pd.concat(by_class).sort_values("frame", kind="stable", ignore_index=True)


def _hops_of_class(part: DeviceClass, frames: pd.DataFrame) -> pd.DataFrame:
    """The hops of frames that all have the same format."""
    hop_ticks = np.array(part.hop_ticks)
    kinds = np.array([HEADER] * part.layout.rate.headers + [FRAGMENT] * part.layout.fragments)

    def from_frame(values: "pd.Series[int] | pd.Index[int]") -> Array:
        """A frame's value, for each of its hops."""
        return values.to_numpy().repeat(len(kinds))

    def from_format(values: Array) -> Array:
        """The values of one frame's hops, for the hops of all frames."""
        return np.tile(values, len(frames))

    end = from_frame(frames.start) + from_format(hop_ticks.cumsum())
    obw = part.family.obws[frames.sequence, : len(kinds)].ravel()  # hop k takes entry k
    if part.grids > 1:
        obw += from_frame(frames.grid)  # the family's OBWs are those of grid 0, and grid g lies g OBWs higher

    columns = {
        "frame": from_frame(frames.index),
        "kind": from_format(kinds),
        "start": end - from_format(hop_ticks),
        "end": end,
        "ocw": from_frame(frames.ocw),
        "obw": obw,
        "need": part.layout.need,  # the clean fragments that the payload needs
        "headers_needed": 1,
    }
    for name in ("device_class", "sequence", "power_db"):
        if name in frames:
            columns[name] = from_frame(frames[name])
    hops = pd.DataFrame(columns)
    return hops.assign(kind=pd.Categorical.from_codes(hops.kind.to_numpy(), dtype=KINDS))
