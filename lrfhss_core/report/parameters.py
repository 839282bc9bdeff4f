"""A notebook's parameters, whose names tell their types. The calls that take the parameters check their ranges."""

import ast
import difflib
import re
from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

from IPython.core.getipython import get_ipython

from .._support import checks
from ..frames import DATA_RATES
from ..radio.regions import REGIONS
from . import conversions
from .conversions import Conversion, list_of

_TYPES: dict[str, Conversion] = {  # the first pattern that fits a name counts
    "runs": conversions.runs,
    "nodes|demodulators": list_of(conversions.count, ordered=True),
    "devices": conversions.count,
    "families": list_of(conversions.family),
    "data_rates": list_of(partial(checks.choice, known=DATA_RATES)),
    "data_rate": partial(checks.choice, known=DATA_RATES),
    "region": partial(checks.choice, known=REGIONS),
    "gateway_site": partial(checks.choice, known=("orbit", "ground")),
    "decoder": list_of(conversions.word),
    "rules|grid_per|fading|family_unit|recording_format": conversions.word,
    "snrs_db": list_of(conversions.number, ordered=True),
    "sync_word": conversions.sync_word,
    "interference": conversions.interference,
    ".*_(dir|file)|recording": conversions.path,
    "seed|ocws|copies|bursts|planes|.*satellites|sequence_id|header_tolerance|.*_bytes": conversions.whole_number,
    ".*_(db|dbi|dbm|km|deg|hz|ppm|s|h|ma|ua|mah)|.*hours?": conversions.number,
    "figure_width|success|precision|duty_cycle|sic_window|target_delivery": conversions.number,
}
_NEVER_NONE = ("output_dir", "seed", "runs", "families", "demodulators", "snrs_db", "decoder")
_PAPERMILLS_OWN = ("PAPERMILL_INPUT_PATH", "PAPERMILL_OUTPUT_PATH")


def parameters(**given: Any) -> SimpleNamespace:
    """Convert a notebook's parameters to their proper types.

    A name tells its type: one that ends in a unit, such as `_db` or `_km`, is a number, and one that ends in `_dir` or
    `_file` is a path. An unknown name passes as it is.

    Parameters
    ----------
    **given
        All of the notebook's parameters. Call this in the cell that follows theirs.

    Returns
    -------
    types.SimpleNamespace
        The converted values, as attributes.

    Raises
    ------
    ValueError, TypeError
        If a value cannot be converted, or papermill was given a parameter that the notebook does not have.

    Examples
    --------
    >>> parameters(nodes="500 to 1500 by 500", data_rates="dr9")
    namespace(nodes=[500, 1000, 1500], data_rates=['DR9'])
    """
    check_injected(_cell_before(), given)
    converted: dict[str, Any] = {}
    for name, value in given.items():
        if value is None and _may_be_none(name, given):
            converted[name] = None
        else:
            converted[name] = _convert(name, value)
    return SimpleNamespace(**converted)


def _may_be_none(name: str, given: Mapping[str, Any]) -> bool:
    if name == "data_rates":
        return "region" in given  # None then stands for all of the region's
    return name not in _NEVER_NONE


def _convert(name: str, value: Any) -> Any:
    for pattern, convert in _TYPES.items():
        if re.fullmatch(pattern, name):
            return convert(name, value)
    return value


def _cell_before() -> str:
    shell = get_ipython()
    cells = shell.user_ns.get("In", []) if shell else []
    return cells[-2] if len(cells) > 1 else ""


def check_injected(cell: str, given: Mapping[str, Any]) -> None:
    """Refuse an unknown name or a misread range, if this is the cell that papermill adds. papermill only warns."""
    if not cell.startswith("# Parameters\n"):
        return
    assignments = [line for line in ast.parse(cell).body if isinstance(line, ast.Assign)]
    for assignment in assignments:
        name = ast.unparse(assignment.targets[0])
        if name not in (*given, *_PAPERMILLS_OWN):
            hint = "".join(f" (did you mean {near!r}?)" for near in difflib.get_close_matches(name, given, 1))
            raise ValueError(f"this notebook has no parameter {name!r}{hint}; it has {', '.join(given)}")
        if name in ("nodes", "demodulators"):
            _refuse_time_of_day(name, given[name])


def _refuse_time_of_day(name: str, value: Any) -> None:
    """YAML reads the range 10:50:10 as hours, minutes and seconds. A round number is taken to be meant."""
    if type(value) is not int or value % 100 == 0:
        return
    minutes, step = divmod(value, 60)
    start, stop = divmod(minutes, 60)
    if start > 0 and 0 < step <= stop - start:
        raise ValueError(
            f"{name} arrived as {value}, which is how YAML reads {start}:{stop}:{step}: "
            f"write '{start} to {stop} by {step}' for that range, or [{value}] for that number"
        )
