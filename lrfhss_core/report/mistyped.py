"""Mistakes in the cell that sets a notebook's parameters: wrong names, and numbers that were misread on the way."""

import ast
import difflib
from collections.abc import Mapping
from typing import Any

from IPython.core.getipython import get_ipython

from .._support import checks

_COUNTS = ("nodes", "demodulators", "devices")


def check_cell_before(given: Mapping[str, Any]) -> None:
    """Look at the cell that ran before this one, which is papermill's or the notebook's own cell of parameters."""
    cells = shell.user_ns.get("In", []) if (shell := get_ipython()) else []
    if len(cells) >= 2:
        check_cell(cells[-2], given)


def check_cell(source: str, given: Mapping[str, Any]) -> None:
    injected, names = source.startswith("# Parameters\n"), _assigned(source)
    if not injected and not set(names) & set(given):
        return
    for name in names:
        near = difflib.get_close_matches(name, given, 1, 0.6 if injected else 0.85)
        if name not in given and (injected or near):
            hint = "".join(f" (did you mean {each!r}?)" for each in near)
            raise ValueError(f"this notebook has no parameter {name!r}{hint}; it has {', '.join(given)}")
        if name in _COUNTS and name in given:
            _check_point(name, given[name])
            if injected:
                _check_base_60(name, given[name])
        if injected and name == "output_dir" and type(given[name]) is int and given[name] > 9999:
            message = f"output_dir arrived as the number {given[name]}; to keep any underscores, pass it with -r"
            checks.warn(message)


def _assigned(source: str) -> list[str]:
    """The names that a cell sets, if it does nothing else."""
    try:
        lines = ast.parse(source).body
    except SyntaxError:
        return []
    names = [ast.unparse(line.targets[0]) for line in lines if isinstance(line, ast.Assign)]
    return names if len(names) == len(lines) else []


def _check_point(name: str, value: Any) -> None:
    """Python, papermill and YAML all read 2.000, which is two thousand in much of the world, as the float 2.0."""
    for number in value if isinstance(value, list) else [value]:
        if type(number) is float and number.is_integer() and 0 < number < 1000:
            message = f"{name} arrived as {number}: write {number:.0f} or {1000 * number:.0f}, without a point"
            if number < 10:  # larger ones may have been written as 5e2
                raise ValueError(message)
            checks.warn(message)


def _check_base_60(name: str, value: Any) -> None:
    """YAML reads the range 10:50:10 as 10 hours, 50 minutes and 10 seconds, and gives 39010."""
    if type(value) is not int:
        return
    start, stop, step = value // 3600, value // 60 % 60, value % 60
    if start and 0 < step <= stop - start:
        message = (
            f"{name} arrived as {value}, which is how YAML reads {start}:{stop}:{step}: "
            f"write '{start} to {stop} by {step}' for that range, or [{value}] for that number"
        )
        if start % step == stop % step == 0 and (step % 5 == 0 or start == step):  # too tidy to be chance
            raise ValueError(message)
        if value % 100:
            checks.warn(message)
