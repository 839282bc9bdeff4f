"""A user's own second and third stages: `edit_hops`, `edit_hits`, and the hits that are given to `receive`.

Each is held to what the later stages will read, so that no change is passed over in silence.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from ..plan import Plan
from ..settings import Edit, Gateway, refuse_own_hits
from ..traffic import HIT_EDITS, HOP_EDITS
from .own_hops import CheckedHops
from .tables import OWN_RATES, GivenTable

# The columns that stage 3 gives, and those that it and stage 4 take.
_FOUND = ("hit", "sinr_db", "information", "sync_information")
_TAKEN = (
    "frame", "kind", "start", "end", "ocw", "obw", "obws", "need", "headers_needed", "device_class", "sequence",
    "power_db", "snr_db", "fading_db", "offset_hz", "device", "message", *OWN_RATES,
)  # fmt: skip


def edited_hops(plan: Plan, hops: pd.DataFrame, seed: int, run: int) -> GivenTable:
    """A run's hops after each `edit_hops` has had those of the classes that name it.

    The column `drawn_frame` repeats each frame's number, so that a frame can be traced if an edit renumbers it.
    """
    rng = Streams(seed).generator((run, 0, HOP_EDITS))
    hops = hops.assign(drawn_frame=hops.frame)
    tables = []
    names = []
    for edit, classes in _classes_by_edit(plan):
        table = hops[hops.device_class.isin(classes)].reset_index(drop=True)
        if edit is not None:
            names.append(_name_of("edit_hops", edit, run))
            table = _apply_edit_hops(plan, edit, names[-1], table, rng)
        if len(classes) == 1 and "device_class" not in table:
            table = table.assign(device_class=min(classes))
        tables.append(table)
    table = tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
    return GivenTable(f"the result of {' and '.join(names)},", table)


def _classes_by_edit(plan: Plan) -> list[tuple[Edit | None, set[str]]]:
    """Each edit, or None, with the names of the classes that have it."""
    groups: dict[Hashable, tuple[Edit | None, set[str]]] = {}
    for origin, part in zip(plan.origins, plan.classes, strict=True):
        edit = part.settings.edit_hops
        _, classes = groups.setdefault(_key_of(edit), (edit, set()))
        classes.add(plan.names[origin])
    return list(groups.values())


def _key_of(edit: Edit | None) -> Hashable:
    """Equal edits are one. An edit that cannot be hashed, such as a dataclass, equals only itself."""
    try:
        hash(edit)
    except TypeError:
        return id(edit)
    return edit


def _apply_edit_hops(plan: Plan, edit: Edit, name: str, before: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    after = _call(edit, name, before, rng)
    for column in _FOUND:
        if column in after:
            raise ValueError(
                f"{name} sets {column}, which has no effect, since the collisions are found after it. "
                "Change what is hit with Gateway(edit_hits=...)"
            )
    for column in ("offset_hz", "fading_db"):
        if _changes(before, after, column) and "snr_db" not in after:
            raise ValueError(f"{name} sets {column}, which has no effect unless the hops also have an snr_db")
    if plan.has_link and _changes(before, after, "power_db") and not _changes(before, after, "snr_db"):
        raise ValueError(f"{name} changes power_db, but under a link a hop's power is its snr_db")
    for column in ("device", "message"):
        if column in before and column not in after:
            raise ValueError(f"{name} drops the column {column}, which tells whose message each frame carries. Keep it")
    if "drawn_frame" not in after:
        after = after.assign(drawn_frame=_numbers_if_kept(before, after))
    return after


def _numbers_if_kept(before: pd.DataFrame, after: pd.DataFrame) -> "pd.Series[Any] | float":
    """An edit that builds a new table still names the drawn frames, as long as it has just their numbers."""
    if "frame" not in after:
        return np.nan
    numbers_before = set(before.frame[before.kind != "foreign"].unique())
    numbers_after = set(after.frame[after.kind != "foreign"].unique()) if "kind" in after else set()
    return after.frame if numbers_after == numbers_before else np.nan


def edited_hits(gateway: Gateway, before: pd.DataFrame, seed: int, run: int) -> dict[str, Array]:
    """The columns that the gateway's decoder reads, after its `edit_hits` has had a table such as `hop_table` gives."""
    assert gateway.edit_hits is not None
    name = _name_of("edit_hits", gateway.edit_hits, run)
    after = _call(gateway.edit_hits, name, before, Streams(seed).generator((run, 0, HIT_EDITS)))
    if not after.index.sort_values().equals(before.index):
        raise ValueError(
            f"{name} has to return each of the {len(before):,} hops once, under its index. "
            "Add or remove hops with Scenario(edit_hops=...)"
        )
    after = after.sort_index()

    read = ["information", "sync_information"] if gateway.decoder == "soft" else ["hit"]
    for column in (*_TAKEN, *_FOUND):
        if column not in read and _changes(before, after, column):
            raise ValueError(
                f"{name} changes {column}, which has no effect: after it, decoder={gateway.decoder!r} reads only "
                f"{' and '.join(read)}. Change the hops themselves with Scenario(edit_hops=...)"
            )

    table = GivenTable(f"the result of {name},", after)
    is_foreign = (before.kind == "foreign").to_numpy()
    if gateway.decoder != "soft":
        ticks = (before.end - before.start).to_numpy(np.int64)
        return {"hit": table.whole_numbers("hit", 0, ticks, may_lack=is_foreign)}
    has_no_sync_word = (before.kind != "header").to_numpy()
    return {
        "information": table.numbers("information", 0, 1, may_lack=is_foreign).astype(float),
        "sync_information": table.numbers("sync_information", 0, 1, may_lack=has_no_sync_word).astype(float),
    }


def given_hits(checked: CheckedHops, hit: ArrayLike, gateway: Gateway) -> Array:
    """The argument `hit` of `receive`, in the order of the table that came with it."""
    refuse_own_hits(gateway, "hit")
    if gateway.decoder == "soft":
        raise ValueError("hit does not go with decoder='soft', which reads each hop's information; use edit_hits")
    index = checked.given.rows.index
    if np.shape(hit) != (len(index),):
        raise ValueError(f"hit must have one number for each of the {len(index):,} hops, not shape {np.shape(hit)}")
    if isinstance(hit, pd.Series) and not hit.index.equals(index):
        if not (hit.index.is_unique and index.isin(hit.index).all()):
            raise ValueError("hit has another index than the hops; pass hit.to_numpy() to match them by position")
        hit = hit.loc[index]
    ticks = (checked.hops.end - checked.hops.start).sort_index().to_numpy()
    table = GivenTable(checked.given.name, pd.DataFrame({"hit": np.asarray(hit)}, index))
    return table.whole_numbers("hit", 0, ticks)


def _name_of(setting: str, edit: Edit, run: int) -> str:
    return f"{setting}={getattr(edit, '__name__', edit)} in run {run}"


def _call(edit: Edit, name: str, hops: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    try:
        result = edit(hops.copy(), rng)
    except Exception as error:
        raise RuntimeError(f"{name} failed: {error!r}") from error
    return checks.instance(f"the result of {name}", result, pd.DataFrame)


def _changes(before: pd.DataFrame, after: pd.DataFrame, column: str) -> bool:
    """Whether an edit has added a column, or given it other values. Another type alone is no change."""
    if column not in after:
        return False
    if column not in before or len(before) != len(after):
        return True
    old = before[column].reset_index(drop=True)
    new = after[column].reset_index(drop=True)
    if old.dtype == new.dtype:
        return not old.equals(new)
    return not (old.isna().equals(new.isna()) and old.dropna().tolist() == new.dropna().tolist())
