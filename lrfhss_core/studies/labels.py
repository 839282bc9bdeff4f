"""Which of a table's further columns are labels, which keep runs apart, and which are measures, which are averaged."""

from typing import Any

import numpy as np
import pandas as pd

from .._columns import optional_columns
from .._support.intervals import Groups
from ..families import FAMILY_NAMES

Names = list[Any]
_NUMBERS = ("boolean", "integer", "floating", "mixed-integer-float")


def sort_out(results: pd.DataFrame, groups: Groups, names: Names, stated: bool) -> tuple[Groups, Names, Names]:
    """The groups split by the labels among these columns, the labels, and the measures.

    With `stated`, the user has named the labels, and the groups are split by them already.
    """
    results = results.reset_index(drop=True)
    # Without an identity, a place in the list may be all that tells two experiments apart.
    nameless = results.get("scenario_id", pd.Series(np.nan, results.index)).isna()
    groups = groups.split(*(results[name].where(nameless) for name in ("scenario", "gateway") if name in results))
    settings = [name for name in optional_columns(results) if name in names and _is_setting(results[name], groups)]
    own = [name for name in names if name not in settings and not _is_row_number(name)]
    numbers = [name for name in own if pd.api.types.infer_dtype(results[name]) in _NUMBERS]
    if stated:
        texts = [name for name in own if name not in numbers and _is_steady(results[name], groups)]
        return groups, settings + texts, numbers

    seed = results.get("seed", pd.Series(0, results.index))
    # The coarsest first: a column can be judged only once the sweeps that were joined have been parted.
    for name in sorted(own, key=lambda name: len(groups.split(results[name]))):
        if _is_label(results, name, groups.split(seed), is_number=name in numbers):
            groups = groups.split(results[name])
    labels = [name for name in own if _is_steady(results[name], groups)]
    from_sweep = {"seed", "run", "device_class", "family"} <= {*results}
    by_run = [name for name in own if from_sweep and _is_by_run(results[name], groups.split(seed))]
    doubtful = [name for name in own if name not in labels + by_run]
    if doubtful:
        raise ValueError(
            f"results does not show whether your columns {doubtful} are settings, which must not be averaged. "
            f"Name all your settings and labels, as in by={doubtful[:1]}, or give by=[] if you have none"
        )
    if from_sweep:
        _check_seeds_can_be_pooled(results, groups, nameless)
    return groups, settings + labels, [name for name in by_run if name in numbers]


def _is_row_number(name: Any) -> bool:
    """Whether `reset_index` or `read_csv` has left this column."""
    return name in ("index", "level_0") or str(name).startswith("Unnamed: ")


def _is_label(results: pd.DataFrame, name: Any, sweeps: Groups, is_number: bool) -> bool:
    column = results[name]
    run = results.get("run", results.index.to_series())
    if is_number:
        return "run" in results and _marks_sweeps(column, sweeps, run)
    is_new_in_every_row = len(sweeps.split(column)) == len(sweeps.split(run)) == len(results)
    is_like_a_time_stamp = is_new_in_every_row and len(sweeps) < len(results)
    return not is_like_a_time_stamp


def _check_seeds_can_be_pooled(results: pd.DataFrame, groups: Groups, nameless: "pd.Series[bool]") -> None:
    """Without identities, a table shows neither a class's company nor a family's hops."""
    in_a_mix = results.device_class != "all"
    has_own_family = ~results.family.isin(FAMILY_NAMES)
    unsure = nameless & (in_a_mix | has_own_family)
    if not _is_steady(results.seed.where(unsure), groups):
        raise ValueError(
            "results has no scenario_id to show whether its seeds had the same mixes and the same families of your "
            "own. Give by=['seed'] to keep them apart, or by=[] to pool them"
        )


def _is_steady(column: "pd.Series[Any]", groups: Groups) -> bool:
    return len(groups.split(column)) == len(groups)


def _is_setting(column: "pd.Series[Any]", groups: Groups) -> bool:
    """A sweep that does not use a setting leaves a gap. A measure such as `link_margin` is only named like one."""
    known = column.notna().to_numpy()
    return _is_steady(column[known], Groups(pd.factorize(groups.numbers[known])[0]))


def _marks_sweeps(column: "pd.Series[Any]", sweeps: Groups, run: "pd.Series[Any]") -> bool:
    """Whether each value goes with all the runs of a sweep, from the first on, as that of a setting does."""
    rank = run.groupby(sweeps.numbers).rank(method="dense")
    by_value = rank.groupby(sweeps.split(column).numbers)
    has_no_gaps = (by_value.max() == by_value.nunique()).all()
    return bool(has_no_gaps and sweeps.runs.min(initial=2) > 1)


def _is_by_run(column: "pd.Series[Any]", sweeps: Groups) -> bool:
    """Whether some sweep has a value for most of its runs, where a setting would have a few that are repeated."""
    firsts = sweeps.split(column).firsts()
    values_by_sweep = np.bincount(sweeps.numbers[firsts])
    return bool((values_by_sweep > np.maximum(1, sweeps.runs / 2)).any())
