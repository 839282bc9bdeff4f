"""What a user's tables of frames and of hops have in common: checked columns, classes of device, and own rates."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from ..frames import as_data_rate
from ..plan import Plan, plan_of
from ..settings import Mix, Scenario, resolve

Limit: TypeAlias = float | Array  # one for all rows, or one for each
Rows: TypeAlias = bool | Array  # all rows, none, or those that are marked
OWN_RATES = ("payload_bytes", "data_rate")
LAST_START = 2**53 - 1  # up to here a float holds every tick


class GivenTable:
    """A user's table, whose columns are checked as they are read. `name` is what messages call it."""

    def __init__(self, name: str, rows: pd.DataFrame) -> None:
        self.name = name
        self.rows = checks.instance(name, rows, pd.DataFrame)

    def __contains__(self, column: str) -> bool:
        return column in self.rows

    def series(self, column: str) -> "pd.Series[Any]":
        """A column that the table has to have, and only once."""
        columns = list(self.rows.columns)
        found = columns.count(column)
        if found != 1:
            raise ValueError(f"{self.name} needs one column {column!r} here, and has {found} among {columns}")
        return self.rows[column]

    def row(self, place: int) -> str:
        """What to call a row: by its label where that names it alone, and otherwise by its place."""
        label = self.rows.index[place] if self.rows.index.is_unique else place
        return f"{self.name} row {label}"

    def require(self, good: Array, column: str, allowed: str) -> None:
        """Refuse the first row that is not good."""
        if not good.all():
            place = int(good.argmin())
            value = self.series(column).iloc[place]
            raise ValueError(checks.refusal(f"{column} in {self.row(place)}", allowed, value))

    def numbers(self, column: str, low: Limit, high: Limit, *, whole: bool = False, may_lack: Rows = False) -> Array:
        """A column of numbers within their limits. An empty cell is NaN in the rows that `may_lack` a value."""
        given = self.series(column)
        if given.dtype.kind in "mMc":  # durations, dates and complex numbers
            raise TypeError(f"column {column!r} of {self.name} must hold plain numbers, not {given.dtype}")
        if given.dtype == np.int64:
            values = given.to_numpy()
            good = (low <= values) & (values <= high)
        else:
            values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
            good = (low <= values) & (values <= high)
            if whole:
                good &= values == np.round(values)
            good |= may_lack & given.isna().to_numpy()
        if not good.all():
            number = "a whole number" if whole else "a number"
            self.require(good, column, f"{number} {_limits_in_words(low, high, good)}")
        return values

    def whole_numbers(self, column: str, low: Limit, high: Limit, may_lack: Rows = False) -> Array:
        """The same as integers, with 0 for an empty cell."""
        values = self.numbers(column, low, high, whole=True, may_lack=may_lack)
        if values.dtype == np.int64:
            return values
        return np.nan_to_num(values).astype(np.int64)


def _limits_in_words(low: Limit, high: Limit, good: Array) -> str:
    """The limits of the first row that is not good."""
    place = good.argmin()
    least = np.broadcast_to(low, len(good))[place]
    most = np.broadcast_to(high, len(good))[place]
    if least <= -(2**52):
        return "within ±2⁵³"
    return f"from {least:.0f} to {most:.0f}"


def class_labels(plan: Plan, table: GivenTable, may_lack: Rows = False) -> Array:
    """Each row's class, as its place in `Plan.names`."""
    if len(plan.names) == 1 and "device_class" not in table:
        return np.zeros(len(table.rows), np.int64)
    if not isinstance(plan.scenario, Mix):
        _refuse_several_classes(table)
        return np.zeros(len(table.rows), np.int64)

    codes, found = pd.factorize(table.series("device_class"))  # an empty cell has the code -1
    labels_of_found = pd.Index(plan.names).get_indexer(pd.Index([str(name) for name in found]))
    labels = np.append(labels_of_found, -1)[codes]
    is_empty = codes < 0
    table.require((labels >= 0) | (may_lack & is_empty), "device_class", f"one of {plan.names}")
    return labels.clip(0).astype(np.int64)


def _refuse_several_classes(table: GivenTable) -> None:
    found = table.series("device_class").dropna().unique()
    if len(found) > 1:
        raise ValueError(
            f"{table.name} has the device classes {list(map(str, found[:5]))}, but the scenario is no Mix. Pass a "
            "Mix with these classes, or drop the column device_class to treat all frames alike"
        )


def with_own_rates(plan: Plan, table: GivenTable, labels: Array) -> tuple[Plan, Array]:
    """The plan with a class for each size and data rate that the rows bring, and each row's place among them."""
    columns = [name for name in OWN_RATES if name in table]
    if not columns:
        return plan, labels
    new_labels = _number_combinations(labels, [table.series(name) for name in columns])
    _, first_rows = np.unique(new_labels, return_index=True)
    origins = labels[first_rows].tolist()

    classes = {}
    differs = False
    for row, origin in zip(first_rows, origins, strict=True):
        scenario = _scenario_of_row(plan.given[origin], table, row, columns)
        classes[table.row(row)] = scenario
        differs |= resolve(scenario).layout != plan.classes[origin].layout
    if not differs:
        return plan, labels

    extended = replace(
        plan_of(Mix(classes)),
        scenario=plan.scenario,
        names=plan.names,
        has_snr=plan.has_snr,
        origins=origins,
        has_own_rates=True,
    )
    return extended, new_labels


def _number_combinations(labels: Array, columns: list["pd.Series[Any]"]) -> Array:
    """A number for each row. Rows get the same one if they agree in their label and in all these columns."""
    combination = labels
    for column in columns:
        codes, found = pd.factorize(column)  # from -1, which stands for an empty cell
        combination = combination * (len(found) + 1) + codes + 1
    return pd.factorize(combination)[0]


def _scenario_of_row(scenario: Scenario, table: GivenTable, row: int, columns: list[str]) -> Scenario:
    """The scenario with whatever size and data rate one row brings."""
    cells = {name: table.series(name).iloc[row] for name in columns}
    changes = {name: cell for name, cell in cells.items() if not (pd.isna(cell) or cell == "")}
    try:
        if "data_rate" in changes:
            changes["data_rate"] = as_data_rate(changes["data_rate"])
        return replace(scenario, **changes)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{table.row(row)}: {error}") from None
