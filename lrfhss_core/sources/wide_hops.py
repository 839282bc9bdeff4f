"""Foreign hops that cover many OBWs, cut down to the narrow pieces that stage 3 has to see.

A copy of a wide hop on each of its OBWs would cost time and memory in proportion to its width. So the hops of an OCW
are halved by their OBW, again and again. A wide hop is dealt with as soon as it covers all the OBWs of a group, and
only those that cover a part go on to the two halves. Each is thus looked at a few times, however wide it is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.checks import Array
from ..collisions import collide

_PLACE = ["start", "end", "ocw", "obw"]


class _Wide(NamedTuple):
    """Wide hops, in order of start."""

    start: Array
    end: Array
    lowest_obw: Array
    highest_obw: Array

    def where(self, chosen: Array) -> "_Wide":
        return _Wide(*(column[chosen] for column in self))


def collide_with_wide_hops(hops: pd.DataFrame, *, first_hit: bool = False) -> pd.DataFrame:
    """What `collide` makes of checked hops. The wide ones hit the others, and are left out of the result."""
    if "obws" not in hops:
        return collide(hops, first_hit=first_hit)
    narrow = hops[hops.obws == 1]
    wide = hops.loc[hops.obws > 1, [*_PLACE, "obws"]].sort_values("start")

    places = [narrow[_PLACE].to_numpy()]
    for ocw, on_ocw in wide.groupby("ocw"):
        highest_obw = on_ocw.obw + on_ocw.obws - 1
        rivals = _Wide(on_ocw.start.to_numpy(), on_ocw.end.to_numpy(), on_ocw.obw.to_numpy(), highest_obw.to_numpy())
        places += _pieces(narrow.loc[narrow.ocw == ocw, _PLACE].sort_values("obw").to_numpy(), rivals)
    found = collide(pd.DataFrame(np.concatenate(places), columns=_PLACE), first_hit=first_hit).drop(columns=_PLACE)
    return narrow.assign(**{name: found[name].to_numpy()[: len(narrow)] for name in found.columns})


def _pieces(narrow: Array, wide: _Wide) -> Iterator[Array]:
    """The parts of a group of hops that wide hops cover. The group has a row for each hop, in order of OBW."""
    if not len(narrow):
        return
    obw = narrow[:, _PLACE.index("obw")]
    lowest = obw[0]
    highest = obw[-1]
    covers_all = (wide.lowest_obw <= lowest) & (wide.highest_obw >= highest)
    covers_some = (wide.lowest_obw <= highest) & (wide.highest_obw >= lowest) & ~covers_all
    if covers_all.any():
        yield _overlaps(narrow, *_busy_spans(wide.where(covers_all)))
    if covers_some.any():
        middle = obw.searchsorted((lowest + highest) // 2, side="right")
        rest = wide.where(covers_some)
        yield from _pieces(narrow[:middle], rest)
        yield from _pieces(narrow[middle:], rest)


def _busy_spans(wide: _Wide) -> tuple[Array, Array]:
    """The starts and ends of the spans of time in which any of the hops is on air."""
    busy_until = np.maximum.accumulate(wide.end)
    gap_follows = wide.start[1:] > busy_until[:-1]
    return wide.start[np.append(True, gap_follows)], busy_until[np.append(gap_follows, True)]


def _overlaps(narrow: Array, span_start: Array, span_end: Array) -> Array:
    """A row for each hop and span that overlap: the hop, cut to that span."""
    start, end, _, _ = narrow.T
    first_span = span_end.searchsorted(start, side="right")
    spans_met = span_start.searchsorted(end, side="left") - first_span

    hop = np.arange(len(narrow)).repeat(spans_met)
    first_row = spans_met.cumsum() - spans_met
    span = first_span[hop] + np.arange(len(hop)) - first_row[hop]
    pieces = narrow[hop]
    pieces[:, _PLACE.index("start")] = np.maximum(start[hop], span_start[span])
    pieces[:, _PLACE.index("end")] = np.minimum(end[hop], span_end[span])
    return pieces
