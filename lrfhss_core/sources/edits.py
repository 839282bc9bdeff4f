"""A user's own changes to a table of hops."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from ..plan import Plan
from ..settings import Edit, Gateway
from ..traffic import HOP_EDITS
from .tables import GivenTable


def edited(plan: Plan, hops: pd.DataFrame, seed: int, run: int) -> tuple[pd.DataFrame, str]:
    """A run's hops after each `edit_hops` has had those of the classes that name it, and what to call that table."""
    classes: dict[Edit | None, set[str]] = {}
    for origin, part in zip(plan.origins, plan.classes, strict=True):
        classes.setdefault(part.settings.edit_hops, set()).add(plan.names[origin])
    rng, parts, names = Streams(seed).generator((run, 0, HOP_EDITS)), [], []
    for edit, its_classes in classes.items():
        result = own = hops[hops.device_class.isin(its_classes)].reset_index(drop=True)
        if edit is not None:
            names.append(name := f"edit_hops={getattr(edit, '__name__', edit)} in run {run}")
            try:
                result = edit(own.copy(), rng)
            except Exception as error:
                raise RuntimeError(f"{name} failed: {error!r}") from error
            checks.instance(f"the result of {name}", result, pd.DataFrame)
            kept = {column: column in result and result[column].equals(own[column]) for column in own}
            if plan.has_link and kept["snr_db"] and "power_db" in result and not kept.get("power_db"):
                raise ValueError(f"{name} changes power_db, but under a link a hop's power is its snr_db")
        if len(its_classes) == 1 and "device_class" not in result:
            result = result.assign(device_class=min(its_classes))
        parts.append(result)
    return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True), f"the result of {' and '.join(names)},"


def own_hits(table: GivenTable, hit: ArrayLike, ticks: Array) -> Array:
    index = table.rows.index
    if np.shape(hit) != (len(index),):
        raise ValueError(f"hit must have one number for each of the {len(index):,} hops, not shape {np.shape(hit)}")
    if isinstance(hit, pd.Series) and not hit.index.equals(index):
        if not (hit.index.is_unique and index.isin(hit.index).all()):
            raise ValueError("hit has another index than the hops; pass hit.to_numpy() to match them by position")
        hit = hit.loc[index]
    return GivenTable(table.name, pd.DataFrame({"hit": np.asarray(hit)}, index)).whole_numbers("hit", 0, ticks)


def refuse_judging_again(gateway: Gateway) -> None:
    judging_again = {
        "sic_window": gateway.sic_window is not None,
        "capture_db": gateway.capture_db is not None,
        "decoder": gateway.decoder in ("erase_bits", "soft"),
        "rules": gateway.rules == "published",
    }
    for name in filter(judging_again.get, judging_again):
        raise ValueError(f"hit does not go with {name}={getattr(gateway, name)!r}, which has to judge each hop again")
