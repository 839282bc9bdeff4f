"""A sweep's means over its runs, with confidence intervals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ._columns import ALL_COUNTS, COUNTS, IDENTITY, STANDING, UNKNOWN, optional_columns, unused
from ._support import checks
from ._support.checks import Array
from ._support.intervals import CLUMP, Estimate, Groups, of_count, of_measure, of_share
from .gateway import OUTCOMES

SHARES = {"success": ("packets", "sent"), "delivery": ("delivered", "messages")}
_AMONG_THE_SENT = {*COUNTS, *OUTCOMES}
_ENDS = ("", "_low", "_high")
_PLACES = ("scenario", "gateway")
_NO_LABELS = {"seed", "run", "runs", "count_scale", *(name + end for name in (*ALL_COUNTS, *SHARES) for end in _ENDS)}


def summarize(results: pd.DataFrame, *, by: Iterable[str] | str | None = None) -> pd.DataFrame:
    """Average a sweep over its runs, and give each mean a 95% confidence interval.

    The interval is Student's, from the spread between runs. It is widened where events are too rare for that, so
    that runs which happen to agree do not claim certainty. A single run has no interval.

    Parameters
    ----------
    results
        A table from `sweep`, or several joined, whose rows are pooled where the settings are the same. It can also be
        a table of your own, with a row for each run and counts under `sweep`'s names, such as `sent` and `packets`.
    by
        Those of your own columns that are labels, whose values are never pooled. Your other numbers are measures,
        which are averaged. It is needed only where the table does not show which is which.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario, gateway, class and label. It has the settings, the number of `runs`, the mean of each
        count and measure, and `success`, which is all packets over all frames sent. Where messages are counted,
        `delivery` is the share of them that was delivered. The columns that end in `_low` and `_high` hold the
        intervals.

    Examples
    --------
    >>> from lrfhss_core import Gateway, Scenario, sweep
    >>> summary = summarize(sweep([Scenario(nodes=2000)], [Gateway()], runs=20))
    >>> summary[["runs", "success_low", "success", "success_high"]].round(2)
       runs  success_low  success  success_high
    0    20         0.76     0.76          0.77
    """
    names = _listed(by)
    _check(checks.instance("results", results, pd.DataFrame), names or [])
    counts = {name: _counts(results, name) for name in ALL_COUNTS if name in results}
    groups, labels, measures = _experiments(results, names)
    settings = _filled(results[labels].take(groups.firsts()).reset_index(drop=True))

    found = _estimates(groups, counts, _scale(results), settings)
    found |= {name: of_measure(groups, results[name].to_numpy(float, na_value=np.nan)) for name in measures}
    order = dict.fromkeys(name for name in (*COUNTS, "success", *found) if name in found)
    means = {f"{name}{end}": values for name in order for end, values in zip(_ENDS, found[name], strict=True)}
    summary = pd.concat([settings, pd.DataFrame({"runs": groups.runs} | means)], axis="columns")
    # Columns that only some tables have come last, so that the others keep their places.
    last = [name for name in labels if name not in (*_PLACES, *STANDING)]
    return summary[[*(name for name in summary if name not in last), *last]]


def _listed(by: Iterable[str] | str | None) -> list[str] | None:
    if by is None:
        return None
    return list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]


def _scale(results: pd.DataFrame) -> Array:
    """The factor by which the user has multiplied each row's counts."""
    if "count_scale" not in results:
        return np.ones(len(results))
    return np.nan_to_num(_counts(results, "count_scale"), nan=1)


def _estimates(groups: Groups, scaled: dict[str, Array], scale: Array, settings: pd.DataFrame) -> dict[str, Estimate]:
    """Each group's mean of each count, and its shares."""
    # How rare an event is depends on the counts as they were before any scaling.
    counts = {name: _snapped(values / scale) for name, values in scaled.items()}
    factor = scale[groups.firsts()]
    most = _fixed_total(groups, counts.get("sent"), settings)
    clumps = _clumps(groups, counts, settings)
    found = {}
    for name, values in counts.items():
        limit = most if name in _AMONG_THE_SENT else np.inf
        mean, low, high = of_count(groups, values, limit, clumps.get(name, CLUMP))
        if name == "sent":
            low = np.where(np.isfinite(most), high, low)
        found[name] = Estimate(mean * factor, low * factor, high * factor)
    for name, (part, whole) in SHARES.items():
        if part not in counts or whole not in counts:
            continue
        if (counts[part] > counts[whole]).any():
            raise ValueError(f"results has a row with more {part} than {whole}, so {name} would be no share")
        found[name] = of_share(groups, counts[part], counts[whole], clumps.get(part, CLUMP))
    return found


def _experiments(results: pd.DataFrame, by: list[str] | None) -> tuple[Groups, list[Any], list[Any]]:
    """The runs of each experiment, the columns that describe it, and the user's measures."""
    everything = Groups(np.zeros(len(results), np.int64))

    def split(groups: Groups, *names: Any) -> Groups:
        return groups.split(*(results[name] for name in names if name in results))

    ours = [name for name in results if name in (*STANDING, *IDENTITY, *_PLACES, *(by or ()))]
    groups = split(everything, *(name for name in ours if name not in (*_PLACES, "version")), *(by or ()))
    others = [name for name in results if name not in ours and name not in _NO_LABELS]
    measures: list[Any] = []
    if others or "scenario_id" not in results or results.scenario_id.hasnans:
        from .studies.labels import sort_out

        groups, labels, measures = sort_out(results, groups, others, stated=by is not None)
        ours += labels

    def has_repeats() -> bool:
        return "run" in results and len(split(groups, "seed", "run")) < len(results)

    # A scenario or gateway that stands twice in the lists of one sweep keeps a row for each place.
    if has_repeats():
        for place in _PLACES:
            if len(split(everything, place)) == len(split(everything, place, f"{place}_id")):
                groups = split(groups, place)
    if has_repeats():
        raise ValueError(
            "results has the same run twice under the same settings and seed. If those rows are repeats, drop them "
            "with drop_duplicates(['scenario_id', 'gateway_id', 'device_class', 'seed', 'run']). If they are different "
            "experiments, add a column that names each, as in table.assign(study='first'), and give it in by=[...]"
        )
    return groups, [name for name in results if name in ours], measures


def _filled(settings: pd.DataFrame) -> pd.DataFrame:
    """The settings without the gaps that joining sweeps with different columns has left."""
    if "scenario_id" not in settings:
        return settings
    for name in (*optional_columns(settings), *IDENTITY):
        if name in settings and settings[name].hasnans:
            column = settings[name].astype(object)
            absent = UNKNOWN if name in IDENTITY else unused(name, next(iter(column.dropna()), ""))
            settings[name] = column.where(column.notna(), absent).infer_objects()
    return settings


def _clumps(groups: Groups, counts: dict[str, Array], settings: pd.DataFrame) -> dict[str, Array]:
    """A pool that is seldom full loses many frames when it is: about as many as the square root of its size."""
    if "demodulators" not in settings or not {"sent", "discarded"} <= counts.keys():
        return {}
    pool = pd.to_numeric(settings.demodulators, errors="coerce").to_numpy(float, na_value=np.inf)
    burst = np.maximum(CLUMP, 0.7 * np.sqrt(pool))
    discarded = groups.total(counts["discarded"])
    seldom_full = (groups.total(counts["sent"]) > pool * groups.runs) & (discarded < 10 * burst)
    if_seen = np.where(seldom_full & (discarded > 0), burst, CLUMP)
    always = np.where(seldom_full, burst, CLUMP)
    return {"packets": if_seen, "payloads": if_seen, "delivered": if_seen, "discarded": always}


def _check(results: pd.DataFrame, by: list[Any]) -> None:
    if results.columns.has_duplicates:
        raise ValueError(f"results has several columns named {results.columns[results.columns.duplicated()][0]!r}")
    ends = any(f"{name}_low" in results for name in (*ALL_COUNTS, *SHARES))
    if "run" not in results and (ends or "runs" in results):
        raise ValueError(
            "results is a summary already, and its rows are means, not runs. "
            "Join the tables that sweep gave, and summarize those once"
        )
    if not any(name in results for name in ALL_COUNTS):
        raise ValueError(
            "results must be a table from sweep, or one with a row for each run and counts such as "
            f"'sent' and 'packets'; this one has the columns {list(results.columns)[:12]}"
        )
    for name in by:
        if not isinstance(name, str) or name not in results or name in ALL_COUNTS:
            error = ValueError if isinstance(name, str) else TypeError
            raise error(checks.refusal("each of by", "the name of a column of results that is not a count", name))


def _counts(results: pd.DataFrame, name: str) -> Array:
    try:
        values = results[name].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"the column {name!r} of results must hold numbers, and it has text") from None
    wrong = (values < 0) | np.isinf(values)
    if wrong.any():
        raise ValueError(checks.refusal(f"each value of {name!r} in results", "a count, from 0 up", values[wrong][0]))
    return values


def _snapped(counts: Array) -> Array:
    return np.where(np.abs(counts - counts.round()) < 1e-6, counts.round(), counts)


def _fixed_total(groups: Groups, sent: Array | None, settings: pd.DataFrame) -> Array:
    """The frames of all a group's runs if their number is fixed, as on the paper's clock, and otherwise infinity."""
    if sent is None:
        return np.full(len(groups.runs), np.inf)
    fixed = ~(groups.variance(sent) > 1e-9)
    if "clock" in settings:
        fixed &= (settings.clock != "airtime").to_numpy(bool, na_value=True)
    if "nodes" in settings:
        fixed |= (settings.nodes == 0).to_numpy(bool, na_value=False)
    return np.where(fixed, groups.total(sent), np.inf)
