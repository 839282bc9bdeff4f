"""What a user's tables of frames and of hops have in common: checked columns, classes of device, and own rates."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from ..frames import as_data_rate
from ..plan import Plan, plan_of
from ..settings import Mix

Limit: TypeAlias = float | Array  # one for all rows, or one for each
Rows: TypeAlias = bool | Array
OWN_RATES = ("payload_bytes", "data_rate")


class GivenTable:
    """A user's table, whose columns are checked as they are read. `name` is the argument that it was given as."""

    def __init__(self, name: str, rows: pd.DataFrame) -> None:
        self.name, self.rows = name, checks.instance(name, rows, pd.DataFrame)

    def __contains__(self, column: str) -> bool:
        return column in self.rows

    def series(self, column: str) -> "pd.Series[Any]":
        columns = list(self.rows.columns)
        if (found := columns.count(column)) != 1:
            raise ValueError(f"{self.name} needs one column {column!r} here, and has {found} among {columns}")
        return self.rows[column]

    def row(self, place: int) -> str:
        """A row, by its label where that names it alone."""
        return f"{self.name} row {self.rows.index[place] if self.rows.index.is_unique else place}"

    def require(self, good: Array, column: str, allowed: str) -> None:
        """Refuse the first row that is not good."""
        if not good.all():
            place = int(good.argmin())
            raise ValueError(checks.refusal(f"{column} in {self.row(place)}", allowed, self.series(column).iloc[place]))

    def numbers(self, column: str, low: Limit, high: Limit, *, whole: bool = False, may_lack: Rows = False) -> Array:
        """A column of numbers within their limits. An empty cell is NaN in the rows that `may_lack` a value."""
        given = self.series(column)
        if given.dtype.kind in "mMc":
            raise TypeError(f"column {column!r} of {self.name} must hold plain numbers, not {given.dtype}")
        if given.dtype == np.int64:
            good = (low <= (values := given.to_numpy())) & (values <= high)
        else:
            values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
            good = (low <= values) & (values <= high) & (values == np.round(values) if whole else True)
            good |= may_lack & given.isna().to_numpy()
        if not good.all():
            first, last = (np.broadcast_to(end, len(good))[good.argmin()] for end in (low, high))
            limits = f"from {first:.0f} to {last:.0f}" if first > -(2**52) else "within ±2⁵³"
            self.require(good, column, f"a {'whole ' if whole else ''}number {limits}")
        return values

    def whole_numbers(self, column: str, low: Limit, high: Limit, may_lack: Rows = False) -> Array:
        """The same as integers, with 0 for an empty cell."""
        values = self.numbers(column, low, high, whole=True, may_lack=may_lack)
        return values if values.dtype == np.int64 else np.nan_to_num(values).astype(np.int64)


def class_labels(plan: Plan, table: GivenTable, may_lack: Rows = False) -> Array:
    """Each row's class, as its place in `Plan.names`."""
    if not isinstance(plan.scenario, Mix) or (len(plan.names) == 1 and "device_class" not in table):
        if "device_class" in table and len(found := table.series("device_class").dropna().unique()) > 1:
            raise ValueError(
                f"{table.name} has the device classes {list(map(str, found[:5]))}, but the scenario is no Mix. Pass a "
                "Mix with these classes, or drop the column device_class to treat all frames alike"
            )
        return np.zeros(len(table.rows), np.int64)
    codes, names = pd.factorize(table.series("device_class"))
    labels = np.append(pd.Index(plan.names).get_indexer(pd.Index(list(map(str, names)))), -1)[codes]
    table.require((labels >= 0) | may_lack & (codes < 0), "device_class", f"one of {plan.names}")
    return labels.clip(0).astype(np.int64)


def with_own_rates(plan: Plan, table: GivenTable, labels: Array) -> tuple[Plan, Array]:
    """The plan with a class for each size and data rate that the rows bring, and each row's place among them."""
    if not (own := [name for name in OWN_RATES if name in table]):
        return plan, labels
    kind = labels
    for name in own:
        codes, found = pd.factorize(table.series(name))
        kind = kind * (len(found) + 1) + codes + 1
    kind, _ = pd.factorize(kind)
    classes, origins, differs = {}, [], False
    for place in np.unique(kind, return_index=True)[1]:
        cells = {name: table.series(name).iloc[place] for name in own}
        changes = {name: cell for name, cell in cells.items() if not (pd.isna(cell) or cell == "")}
        try:
            if "data_rate" in changes:
                changes["data_rate"] = as_data_rate(changes["data_rate"])
            classes[table.row(place)] = settings = replace(plan.given[labels[place]], **changes)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{table.row(place)}: {error}") from None
        origins.append(int(labels[place]))
        differs |= plan_of(settings).classes[0].layout != plan.classes[labels[place]].layout
    if not differs:
        return plan, labels
    extended = replace(plan_of(Mix(classes)), scenario=plan.scenario, names=plan.names, has_snr=plan.has_snr)
    return replace(extended, origins=origins, has_own_rates=True), kind
