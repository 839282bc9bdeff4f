"""The search for frames in a user's own map of the band's occupancy."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._records import Network
from .._support import checks
from .._support.checks import Array
from ..channel.scene import Scene, scene_of
from ..plan import plan_of, shared_frequencies
from ..settings import Mix, Scenario
from .matching import WORD_TICKS, Pattern, match, pattern_of, window_starts, words_to_read

_ROW_BYTES = 160  # of a candidate in a table, with the copies made on the way


def find_frames(busy: ArrayLike, scenario: Scenario | Mix, *, missing: int = 0) -> pd.DataFrame:
    """The candidates in an occupancy map: every start, OCW, sequence and grid whose hops are all busy throughout.

    Each frame that was sent is a candidate. So are the *ghosts*, which the hops of other frames happen to cover.

    Parameters
    ----------
    busy
        Booleans by OCW, OBW and tick of the scenario's clock. Hops can lie past the edges of the band under a
        satellite or a link, so then the map may have any number of further OBWs, the same on each side.
    scenario
        It gives the family, the hops' lengths and the satellite. Its number of nodes plays no part.
    missing
        How many hops of a candidate may be idle, wholly or in part.

    Returns
    -------
    DataFrame
        A row for each candidate that ends within the map, in order of start: `start`, `ocw`, `sequence` and `grid`,
        and for a `Mix` also `device_class`. Under Doppler there is also `shift`. That is the OBWs by which the
        middle hop lies above its place on `grid`. A shift looks like another grid, so `grid` is only the nearest.

    Examples
    --------
    >>> from lrfhss_core import hop_table
    >>> scenario, sent = Scenario(nodes=1), pd.DataFrame({"start": [9], "ocw": 2, "sequence": 100, "grid": 5})
    >>> busy = np.zeros((7, 280, 300), bool)
    >>> for hop in hop_table(scenario, sent).itertuples():
    ...     busy[hop.ocw, hop.obw, hop.start : hop.end] = True
    >>> find_frames(busy, scenario)
       start  ocw  sequence  grid
    0      9    2       100     5
    """
    plan = plan_of(scenario)
    scene = scene_of(plan)
    if reason := shared_frequencies(plan):
        raise ValueError(f"{reason}, but find_frames searches the separate OCWs of one band")
    busy = _checked(busy, scene, plan.band.obws)
    missing = checks.integer("missing", missing, 0)
    start, ocw, sequence, offset, labels = _candidates(scene, busy, plan.band.obws, missing)

    last_grid = scene.net.classes["grids"][labels] - 1
    grid = offset.clip(0, last_grid)
    frames = pd.DataFrame({"start": start, "ocw": ocw, "sequence": sequence, "grid": grid})
    if plan.has_snr:  # the real radio counts its grids downwards
        frames["grid"] = last_grid - grid
    if scene.net.margin:
        frames["shift"] = offset - grid
    if isinstance(scenario, Mix):
        frames["device_class"] = pd.Categorical.from_codes(labels, pd.Index(plan.names))
    return frames


def _checked(given: ArrayLike, scene: Scene, band_obws: int) -> Array:
    busy = np.asarray(given)
    if not _holds_truths(busy):
        raise TypeError(f"busy must hold True and False, not {busy.dtype}; compare counts or powers with a threshold")
    net = scene.net
    hops_reach = net.margin + 1 if scene.has_snr else net.margin  # how far past the band
    if busy.ndim == 3 and len(busy) == net.ocws:
        surplus = busy.shape[1] - band_obws
        is_evenly_wider = surplus > 0 and surplus % 2 == 0
        if surplus == 0 or (is_evenly_wider and hops_reach > 0):
            return busy
    wider = f", or up to {hops_reach} more on each side for shifted hops" if hops_reach else ""
    raise ValueError(
        f"busy must be an array by OCW, OBW and tick, with {net.ocws} OCWs of {band_obws} OBWs{wider}; "
        f"this one has shape {busy.shape}"
    )


def _holds_truths(busy: Array) -> bool:
    if busy.dtype == bool:
        return True
    return busy.dtype.kind in "iuf" and bool(((busy == 0) | (busy == 1)).all())


def _candidates(scene: Scene, busy: Array, band_obws: int, missing: int) -> Array:
    """Five rows with the start, OCW, sequence, offset and class of each candidate, in order of start."""
    net = scene.net
    window = window_starts(net)
    parts = [np.zeros((5, 0), np.int64)]
    total = 0
    for label in range(len(net.classes)):
        pattern = pattern_of(scene, label)
        starts = busy.shape[2] - int(pattern.edges[-1]) + 1
        for first in range(0, starts, window):
            count = min(window, starts - first)
            occupancy = _as_words(net, busy, band_obws, first, words_to_read(net, count))
            found = match(pattern, occupancy, count, missing)
            total += int(np.bitwise_count(found).sum())
            advice = "search a shorter stretch, or allow fewer hops to be missing"
            checks.fits_in_memory(f"a table of {total:,} candidates or more", total * _ROW_BYTES, advice)
            parts.append(_listed(net, pattern, found, first, label))
    table = np.hstack(parts)
    return table[:, np.argsort(table[0], kind="stable")]


def _as_words(net: Network, busy: Array, band_obws: int, first: int, words: int) -> Array:
    """So many words of the map from tick `first` on, as `match` takes them, on just the OBWs that hops reach."""
    map_margin = (busy.shape[1] - band_obws) // 2
    cut_below = max(0, map_margin - net.margin)
    pad_below = max(0, net.margin - map_margin)
    part = busy[:, cut_below : cut_below + net.ocw_width - pad_below, first : first + WORD_TICKS * words]
    pad_above = net.ocw_width - pad_below - part.shape[1]
    octets = np.packbits(part.astype(bool, copy=False), axis=2, bitorder="little")
    padded = np.pad(octets, [(0, 0), (pad_below, pad_above), (0, 8 * words - octets.shape[2])])
    by_ocw_obw_and_word = np.ascontiguousarray(padded).view("<u8")
    return np.ascontiguousarray(by_ocw_obw_and_word.T, np.uint64)


def _listed(net: Network, pattern: Pattern, found: Array, first: int, label: int) -> Array:
    """The candidates of one window, which begins at tick `first`, in the rows of `_candidates`."""
    places = np.flatnonzero(found)
    octets = found.ravel()[places].astype("<u8").view(np.uint8)
    set_bits = np.flatnonzero(np.unpackbits(octets, bitorder="little"))
    in_place, bit = np.divmod(set_bits, WORD_TICKS)
    shape = len(found), len(pattern.obws), pattern.offsets, net.ocws
    word, sequence, offset, ocw = np.unravel_index(places[in_place], shape)
    start = first + WORD_TICKS * word + bit
    return np.array([start, ocw, sequence, offset - net.margin, np.full(len(start), label)])
