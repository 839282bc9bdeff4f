"""Which rows of a table are runs of one experiment, and which of a user's own columns are labels or measures."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from .columns import ALL_COUNTS, DIGITS, GATEWAY_COLUMNS, IDENTITY, STANDING_LABELS, optional_columns, unused
from .intervals import Groups

UNKNOWN = "unknown"  # the identity of a row from release 1.0.0
_ROW_NUMBERS = ("index", "level_0")  # as `reset_index` leaves them; `read_csv` leaves "Unnamed: 0"


class Experiments(NamedTuple):
    groups: Groups
    labels: list[Any]  # the columns that hold one value in each group
    measures: list[Any]  # the user's other columns of numbers


def filled(results: pd.DataFrame) -> pd.DataFrame:
    """The table without the gaps in settings that joining it from several sweeps has left."""
    if "scenario_id" not in results:
        return results
    gaps = {}
    for name in (*optional_columns(results), *(name for name in IDENTITY if name in results)):
        if (column := results[name]).hasnans and column.notna().any() and _is_setting(results, name):
            absent = {"version": "1.0.0"}.get(name, UNKNOWN) if name in IDENTITY else None
            column = column.astype(object)
            gaps[name] = column.where(column.notna(), absent or unused(name, column.dropna().iloc[0])).infer_objects()
    return results.assign(**gaps) if gaps else results


def _is_setting(results: pd.DataFrame, name: str) -> bool:
    """A user's measure, such as `link_margin`, may be named like a setting, but changes within an experiment."""
    results = results[results[name].notna()]  # a sweep in which no row uses a setting has no column for it
    same = _split(*(_codes(results[each]) for each in ("scenario_id", "gateway_id") if each in results))
    return name in IDENTITY or _count(_split(same, _codes(results[name]))) == _count(same)


def experiments(results: pd.DataFrame, by: list[Any] | None, computed: Iterable[str]) -> Experiments:
    """Group the runs. `by` names the user's labels, if they are known; `computed` columns are not the user's."""
    codes = {name: _codes(column) for name, column in results.items() if name not in ALL_COUNTS}
    same = np.zeros(len(results), np.int64)
    labels = [name for name in codes if name in STANDING_LABELS or name in (*IDENTITY, *(by or ()))]
    group = _split(same, *(codes[name] for name in labels))
    seed, run = codes.get("seed", same), codes.get("run", np.arange(len(results)))
    unidentified = (results.scenario_id == UNKNOWN).to_numpy() if "scenario_id" in results else same == 0
    if unidentified.any() and {"scenario", "device_class", "seed"} <= codes.keys():
        group = _split(group, np.where(unidentified, _company(codes, group), -1) + 1)

    ignored = {*labels, "seed", "run", *computed, *_ROW_NUMBERS}
    own = [name for name in codes if name not in ignored and not str(name).startswith("Unnamed: ")]
    numbers = [name for name in own if _holds_numbers(results[name])]
    # The coarsest first: a column can be judged only once the sweeps that were joined have been parted.
    for name in sorted(own, key=lambda name: _count(codes[name])) if by is None else ():
        if name not in numbers:
            is_label = not _is_note(_split(group, seed), run, codes[name])
        else:
            is_label = "run" in codes and _marks_sweeps(group, seed, run, codes[name])
        group = _split(group, codes[name]) if is_label else group
    steady = [name for name in own if _count(_split(group, codes[name])) == _count(group)]
    if by is not None:
        steady = [name for name in steady if name not in numbers or name in optional_columns(results)]
    measures = [name for name in numbers if name not in steady]

    if _count(_split(group, seed, run)) < len(results):
        raise ValueError(
            "results has the same run twice under the same settings and seed. If those rows are repeats, drop them "
            "with drop_duplicates. If they are different experiments, add a column that names each, as in "
            "table.assign(study='first'), or give by=[...] the columns that tell them apart"
        )
    if measures and by is None and "run" not in codes:
        checks.warn(
            f"results has no column 'run', so {measures} are taken for measures and averaged. "
            "Name those that are settings in by=[...], or give by=[] if none is"
        )
    if unidentified.any() and "packets" in results and _count(seeds := _split(group, seed)) > _count(group):
        _warn_if_seeds_disagree(group, seeds, results.packets.to_numpy(float, na_value=np.nan), unidentified)
    return Experiments(Groups(group), [name for name in codes if name in labels or name in steady], measures)


def _holds_numbers(column: "pd.Series[Any]") -> bool:
    kind = column.dtype.kind if column.dtype != object else pd.api.types.infer_dtype(column)
    return kind in ("b", "i", "u", "f", "boolean", "integer", "floating", "mixed-integer-float")


def _codes(column: "pd.Series[Any]") -> Array:
    """A number for each distinct value. Numbers that a CSV file may have rounded apart are not distinct."""
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # such as lists
        codes, values = pd.factorize(column.map(repr))
    if column.dtype.kind == "f" and len(values) > 1:
        rounded = [f"{value:.{DIGITS}g}" for value in values.to_numpy(float, na_value=np.nan)]
        return pd.factorize(np.array(rounded, object))[0][codes]
    return codes


def _split(group: Array, *columns: Array) -> Array:
    """Finer groups, in each of which these columns hold one value. They are numbered as they first appear."""
    for codes in columns:
        if most := codes.max(initial=0):
            group = pd.factorize(group * (most + 1) + codes)[0]
    return group


def _count(group: Array) -> int:
    return int(group.max(initial=-1)) + 1


def _company(codes: dict[Any, Array], group: Array) -> Array:
    """For a table without identities, the classes that share each row's air, as its sweep shows them."""
    shared = ("scenario", "gateway", "seed", "band", "ocws", "starts", "satellite", *GATEWAY_COLUMNS)
    air = _split(0 * group, *(codes[name] for name in shared if name in codes))
    if _count(_split(air, codes["device_class"])) == _count(air):
        return 0 * group
    names = _split(air, codes["device_class"])
    # A class of one name that comes in several forms under one seed belongs to several sweeps, which cannot be parted.
    clear = np.bincount(names[np.unique(_split(names, group), return_index=True)[1]])[names] == 1
    members: dict[int, set[int]] = {}
    for place, member in set(zip(air[clear].tolist(), group[clear].tolist(), strict=True)):
        members.setdefault(place, set()).add(member)
    kinds: dict[frozenset[int], int] = {}
    return np.array([kinds.setdefault(frozenset(members.get(k, ())), len(kinds)) for k in range(_count(air))])[air]


def _is_note(sweep: Array, run: Array, codes: Array) -> bool:
    """Whether a text is another in every run, as a time stamp is, and so names no experiment."""
    return _count(sweep) < _count(_split(sweep, codes)) == _count(_split(sweep, run)) == len(run)


def _marks_sweeps(group: Array, seed: Array, run: Array, codes: Array) -> bool:
    """Whether a column of numbers changes only from one joined sweep to the next, as a setting does."""
    sweep = _split(group, seed)
    parts = _split(sweep, codes)
    if _count(_split(sweep, run)) == len(run):  # no run is there twice, so the sweeps can differ only by their seeds
        return _count(parts) == _count(sweep) and np.bincount(sweep).min(initial=2) > 1
    # Each of its values must then go with all the runs of a sweep, from the first on.
    runs = pd.DataFrame({"run": run, "sweep": sweep, "part": parts})
    rank = runs.groupby("sweep").run.rank(method="dense").groupby(parts)
    return bool((rank.max() == rank.nunique()).all())


def _warn_if_seeds_disagree(group: Array, seeds: Array, packets: Array, unidentified: Array) -> None:
    """Without identities, only the counts can show that two seeds' sweeps differed: an analysis of variance."""
    from scipy.special import fdtrc

    groups, sweeps = Groups(group), Groups(seeds)
    of_sweep, of_group = ((each.total(packets) / each.runs)[each.numbers] for each in (sweeps, groups))
    count = groups.total(1 / sweeps.runs[seeds]).round()
    with np.errstate(invalid="ignore", divide="ignore"):
        between = groups.total((of_sweep - of_group) ** 2) / (count - 1)
        within = (groups.total((packets - of_sweep) ** 2) + 1) / (groups.runs - count)  # counts may agree by chance
        chance = fdtrc(count - 1, groups.runs - count, between / within)
    if (chance[group[unidentified]] < 1e-4 / len(chance)).any():
        checks.warn(
            "results pools seeds whose packets differ by far more than chance, in rows that have no scenario_id. "
            "If they are different experiments, such as two families of one name, add a column that names each"
        )
