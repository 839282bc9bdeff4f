"""A measurement that reads as text, such as "2.0 (1.5 to 2.5)", and still has its numbers."""

import math
from dataclasses import dataclass

import pandas as pd

from .curves import Measured, interval, same_in_every_run


@dataclass(frozen=True, repr=False)
class Described:
    """A number with what is known about it. It prints as text, and `Output.table` saves its parts as numbers.

    Parameters
    ----------
    value
        The number. If it is missing, the text is "-".
    form
        The format of the number and of its interval.
    low, high
        The ends of its 95% interval.
    note
        Words that stand in place of an interval.
    relation
        A word before the number, such as "above".
    at
        The load at which it was measured.
    """

    value: float
    form: str
    low: float = math.nan
    high: float = math.nan
    note: str | None = None
    relation: str | None = None
    at: float = math.nan

    @property
    def missing(self) -> bool:
        return math.isnan(self.value)

    def __repr__(self) -> str:
        if self.missing:
            return "-"
        text = format(self.value, self.form)
        if self.relation:
            text = f"{self.relation} {text}"
        if self.note:
            text += f" ({self.note})"
        if not math.isnan(self.low):
            text += f" ({self.low:{self.form}} to {self.high:{self.form}})"
        if not math.isnan(self.at):
            text += f" at {self.at}"
        return text

    def __format__(self, layout: str) -> str:
        return format(str(self), layout)


def describe(measured: Measured, form: str) -> Described:
    """Put a measurement in words, with its 95% interval if it is random.

    Parameters
    ----------
    measured
        A measurement, or an exact number.
    form
        The format of the numbers, such as ".1f" or "+.0%".

    Returns
    -------
    Described
        It prints as text. In a table's cell, `Output.table` saves it as columns of numbers.

    Examples
    --------
    >>> print(describe(pd.Series([2.0, 1.5, 2.5]), ".1f"))
    2.0 (1.5 to 2.5)
    >>> print(describe(2.0, ".1f"))
    2.0
    """
    value, low, high = interval(measured)
    if not isinstance(measured, pd.Series) or math.isnan(value):
        return Described(value, form)
    if math.isnan(low):
        return Described(value, form, note="unsure")
    if same_in_every_run(measured, low, high):
        return Described(value, form, note="in every run")
    return Described(value, form, low, high)
