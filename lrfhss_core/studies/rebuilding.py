"""From a row of a saved table back to its scenario and gateway. Nothing in a table is ever run as code."""

import json
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from contextlib import suppress
from dataclasses import Field, fields, replace
from importlib import import_module
from itertools import islice, permutations
from numbers import Number
from typing import Any

import pandas as pd

from .._columns import STANDING, UNKNOWN, Row, cell_of, described, family_id, is_ours, name_of
from .._support import checks
from .._support.spreadsheets import as_given
from ..channel.satellite import Satellite
from ..families import FAMILY_NAMES, Family, make_family
from ..frames import DATA_RATES, as_data_rate, lay_out
from ..plan import plan_of
from ..settings import Airtime, Gateway, Mix, Scenario, Slots

_LONGEST_FAMILY = 128  # the lengths at which one of the paper's families is looked for
_MOST_ORDERS = 720  # of the classes of a mix


def rebuild(
    results: pd.DataFrame, row: int = 0, *, using: Iterable[object] | object = ()
) -> tuple[Scenario | Mix, Gateway]:
    """Make again the scenario and the gateway behind a row of a sweep or of a summary.

    The table may have been through a CSV file. What is made is checked against the row's `scenario_id` and
    `gateway_id`, so it is the same experiment or an error. A table without them is taken at its word, and its
    functions are known by their names alone.

    Parameters
    ----------
    results
        The table. For a `Mix` it must have a row for each class.
    row
        The row's position in the table, counted from 0 as `iloc` does.
    using
        What a table cannot hold: your own families and functions, or settings that contain them. Each is
        recognized by its content, so the order does not matter, and what the row does not need is passed over.

    Returns
    -------
    tuple
        The `Scenario` or `Mix`, and the `Gateway`.

    Examples
    --------
    >>> from lrfhss_core import sweep
    >>> results = sweep([Scenario(nodes=10), Scenario(nodes=20)], Gateway(demodulators=5), runs=1)
    >>> scenario, gateway = rebuild(results, 1)
    >>> scenario.nodes, gateway.demodulators
    (20, 5)
    """
    checks.instance("results", results, pd.DataFrame)
    if missing := sorted(STANDING - {*results}):
        raise ValueError(f"results must be a table from sweep or summarize, and this one lacks the columns {missing}")
    if results.empty:
        raise ValueError("results has no rows")
    row = checks.integer("row", row, -len(results), len(results) - 1) % len(results)
    if isinstance(using, str | bytes | Number):
        raise TypeError(checks.refusal("using", "families and functions", using))
    given = list(_contents(using))
    cells = _cells(results.iloc[row])

    gateway = Gateway(**_arguments(Gateway, cells, "", given))
    if cells.get("gateway_id", UNKNOWN) not in (UNKNOWN, *described(gateway).identities):
        raise ValueError(f"the gateway's columns in row {row} do not match its gateway_id: some were changed or lost")
    scenarios = {str(each["device_class"]): _scenario(each, given) for each in _classes(results, cells)}
    for names in islice(permutations(scenarios), _MOST_ORDERS):  # a table that was sorted has lost their order
        scenario = scenarios["all"] if names == ("all",) else Mix({name: scenarios[name] for name in names})
        if cells.get("scenario_id", UNKNOWN) in (UNKNOWN, *described(plan_of(scenario)).identities):
            return _with_defaults(scenario), gateway
    raise ValueError(
        f"the scenario's columns in row {row} do not match its scenario_id. Either the table lacks the rows of some "
        "classes of its Mix, or some columns were changed or lost"
    )


def _contents(value: Any) -> Iterator[object]:
    """A value, and all that it holds as a collection or as a dataclass of settings."""
    yield value
    inner: Iterable[Any] = ()
    if isinstance(value, Mapping):
        inner = value.values()
    elif is_ours(value):
        inner = vars(value).values()
    elif isinstance(value, list | tuple | set | frozenset | Iterator | ValuesView):
        inner = value
    for each in inner:
        yield from _contents(each)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _cells(row: "pd.Series[Any]") -> Row:
    """A row without its gaps, which joining sweeps leaves where a setting is at its default."""
    cells = {str(name): cell for name, cell in row.dropna().items() if name in STANDING or cell != UNKNOWN}
    return {name: as_given(cell) if isinstance(cell, str) else cell for name, cell in cells.items()}


def _classes(results: pd.DataFrame, cells: Row) -> list[Row]:
    """A row for each class of the scenario that these cells belong to."""
    if "scenario_id" in cells:
        rows = results[results.scenario_id == cells["scenario_id"]].drop_duplicates("device_class")
        return [_cells(row) for _, row in rows.iterrows()]
    if cells["device_class"] == "all":
        return [cells]
    rows = results[results.device_class != "all"]
    for name in {"scenario", "gateway", "seed"} & {*cells}:
        rows = rows[rows[name] == cells[name]]
    rows = rows.drop_duplicates([*STANDING])
    if rows.device_class.duplicated().any():
        raise ValueError("results joins several mixes that have no scenario_id; give the table of a single sweep")
    return [_cells(row) for _, row in rows.iterrows()]


def _scenario(cells: Row, given: list[object]) -> Scenario:
    clock: Any = Slots if cells["clock"] == "slots" else Airtime
    orbit = _arguments(Satellite, cells, "satellite_", given) | _arguments(Satellite, cells, "", given)
    resolved = {
        "family": _family(cells, given),
        "data_rate": cells["data_rate"] if cells["data_rate"] in DATA_RATES else as_data_rate(cells["data_rate"]),
        "clock": clock(**_arguments(clock, cells, "clock_", given) | _arguments(clock, cells, "", given)),
        "satellite": Satellite(**orbit) if cells["satellite"] else None,
    }
    others = {name: cell for name, cell in cells.items() if name not in resolved}
    return Scenario(**resolved, **_arguments(Scenario, others, "", given))


def _with_defaults(scenario: Scenario | Mix) -> Scenario | Mix:
    """The scenario with its carrier and its grids left to their defaults, where those are the same."""
    plan = plan_of(scenario)
    for leave_out in (_without_carrier, _without_grids):
        with suppress(ValueError):  # the classes of a mix may have different carriers by default
            plainer = plan.with_each_class(leave_out)
            if described(plainer) == described(plan):
                plan = plainer
    return plan.scenario


def _without_carrier(part: Scenario) -> Scenario:
    satellite = part.satellite and replace(part.satellite, frequency_hz=None)
    cell = part.cell and replace(part.cell, frequency_hz=None)
    return replace(part, satellite=satellite, cell=cell)


def _without_grids(part: Scenario) -> Scenario:
    return replace(part, grid_per=None)


def _family(cells: Row, given: list[object]) -> Family | str:
    name = str(cells["family"])
    rate = as_data_rate(cells["data_rate"])
    identity = cells.get("family_id", UNKNOWN)
    hops = len(lay_out(cells["payload_bytes"], rate).hop_bits)

    def candidates() -> Iterator[tuple[Family, Family | str]]:
        yield from ((each, each) for each in given if isinstance(each, Family) and each.name == name)
        for length in range(hops, _LONGEST_FAMILY) if name in FAMILY_NAMES else ():
            with suppress(ValueError):
                family = make_family(name, band=rate.band, length=length)
                yield family, name if length == hops else family

    for family, setting in candidates():
        if len(family.hops) == cells["family_size"] and identity in (UNKNOWN, family_id(family, hops)):
            return setting
    raise ValueError(
        f"a table cannot hold the hops of the family {name!r}, and no family in `using` has that name and those hops. "
        "Give the same one, as in rebuild(results, row, using=[read_family('family.csv')])"
    )


def _arguments(kind: Any, cells: Row, prefix: str, given: list[object]) -> dict[str, Any]:
    """The fields of a dataclass that these cells hold."""
    held = [field for field in fields(kind) if field.init and prefix + field.name in cells]
    return {field.name: _value(prefix + field.name, field, cells, given) for field in held}


def _value(name: str, field: Field[Any], cells: Row, given: list[object]) -> Any:
    """The setting that `cell_of` made the cell of this name from."""
    cell = cells[name]
    may_be_none = field.default is None or "None" in str(field.type)
    if may_be_none and cell == cell_of(field, None):
        return None
    if not isinstance(cell, str):
        return cell
    if " #" in cell:
        return _given_value(name, field, cells, given)
    if cell.startswith("["):
        return _tuples(json.loads(cell))
    kind = _public_class(cell, field)
    if kind is not None:
        return kind(**_arguments(kind, cells, f"{name}_", given))
    if cell in ("True", "False"):  # a CSV file makes text of a column that mixes words with other values
        return cell == "True"
    with suppress(ValueError):
        return float(cell)
    return cell


def _given_value(name: str, field: Field[Any], cells: Row, given: list[object]) -> object:
    """The one of the user's values that a cell "name #digest" stands for."""
    cell = cells[name]
    for each in given:
        if cell_of(field, each) == cell:
            return each
    namesakes = [each for each in given if name_of(each) == cell.partition(" #")[0]]
    if len(namesakes) == 1 and not {"scenario_id", "gateway_id"} & {*cells}:
        return namesakes[0]
    raise ValueError(
        f"a table cannot hold the {name} {cell!r}, and nothing in `using` has the same name, code and values. "
        f"Give the same one, as in rebuild(results, row, using=[my_{name}]). If it is the same, and Python or this "
        "package has changed since, drop the columns scenario_id and gateway_id to go by its name alone"
    )


def _public_class(cell: str, field: Field[Any]) -> type | None:
    """The class of settings that a cell names. In a field of text, such as `environment`, a word is just a word."""
    package = import_module("lrfhss_core")
    for public in package.__all__:
        is_allowed = public in str(field.type) or "str" not in str(field.type)
        if public.lower() == cell and is_allowed and isinstance(getattr(package, public), type):
            return getattr(package, public)
    return None
