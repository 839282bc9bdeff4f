"""Claims, held against measurements with intervals. Every verdict could have come out the other way."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .curves import NEAR, Measured, crossing, interval
from .described import Described, describe

_MISSING = Described(np.nan, "")


class _Row(NamedTuple):
    claim: str
    printed: Described | str
    measured: Described | str
    verdict: str


class Claims:
    """A table of claims, each with the printed value, the measured one, and a verdict that is computed from them.

    Each method adds a row, or replaces the row of a claim with the same text. A claim whose measurement is missing,
    because its loads, families or gateways were left out, is "not in this run".

    Parameters
    ----------
    runs
        The runs behind a point, for the claims about whole curves that do not give their own.

    Examples
    --------
    >>> claims = Claims()
    >>> claims.value("slots in a frame", 228, 228)
    >>> claims.above("gain", pd.Series([0.9, 0.8, 0.95]), 1)
    >>> claims.table().verdict.tolist()
    ['holds', 'does not hold']
    """

    def __init__(self, runs: int = 0) -> None:
        self._runs = runs
        self._entries: dict[tuple[str, str], _Row | Claims] = {}

    def about(self, topic: str) -> "Claims":
        """Start a topic afresh, and drop the claims that it held.

        A cell that makes a claim for each item of a list starts with this. When it is run again, no claim remains of
        an item that is gone.

        Parameters
        ----------
        topic
            Its name, which is not shown.

        Returns
        -------
        Claims
            The topic's claims. They appear in this table, at the place where the topic was first started.
        """
        claims = Claims(self._runs)
        self._entries["topic", topic] = claims
        return claims

    def value(self, claim: str, printed: float, measured: Measured, form: str = ".0f") -> None:
        """Claim a number. It holds if it is in the interval, as rounded, and is close within 10% of the measurement.

        It is undecided if it is in an interval that is wider than half of the number, since most numbers would be.

        Parameters
        ----------
        claim
            The claim's text.
        printed
            The number that is claimed.
        measured
            A measurement, or an exact number.
        form
            The format of the numbers.
        """
        verdict = _verdict_on_value(printed, measured, form)
        self._add(claim, Described(printed, form), describe(measured, form), verdict)

    def above(self, claim: str, measured: Measured, level: float = 0, form: str = ".2f") -> None:
        """Claim that a measurement is above a level. It holds if all of the interval is, and is undecided if a part is.

        For the best or the worst point of a curve use `somewhere` or `everywhere`: noise alone lifts a maximum.

        Parameters
        ----------
        claim
            The claim's text.
        measured
            A measurement, or an exact number.
        level
            The number that it has to exceed.
        form
            The format of the numbers.
        """
        _, low, high = interval(measured)
        verdict = _verdict(holds=low > level, fails=high <= level)
        self._add(claim, Described(level, form, relation="above"), describe(measured, form), verdict)

    def best(self, claim: str, measured: Measured, rivals: Iterable[Measured], *, lowest: bool = False) -> None:
        """Claim that a measurement beats all its rivals. The row shows its ratio to the best of them.

        Parameters
        ----------
        claim
            The claim's text.
        measured
            A measurement, or an exact number.
        rivals
            The others. The claim needs every one of them to have been run.
        lowest
            Whether less is better.
        """
        others = [np.asarray(rival, float) for rival in rivals] or [np.array(np.nan)]
        better = np.minimum if lowest else np.maximum
        best_rival: Any = reduce(better, others)  # one missing rival makes it missing
        if best_rival.ndim:
            best_rival = pd.Series(best_rival)
        lead = best_rival / measured if lowest else measured / best_rival
        self.above(claim, lead, 1)

    def somewhere(self, claim: str, curve: pd.DataFrame, level: float = 0, form: str = ".2f", *, runs: int = 0) -> None:
        """Claim that a curve is above a level at some load. The row shows its highest point.

        Parameters
        ----------
        claim
            The claim's text.
        curve
            A curve, as `Curves` gives it.
        level
            The number that it has to exceed.
        form
            The format of the numbers.
        runs
            The runs behind a point. They are needed to widen the intervals, so that they hold at all loads at once.
        """
        band = _joint_band(curve, runs or self._runs)
        verdict = _verdict(holds=(band.low > level).any(), fails=(band.high <= level).all())
        highest = _point(band.nlargest(1, "value"), form)
        self._add(claim, Described(level, form, relation="above"), highest, verdict)

    def everywhere(
        self, claim: str, curve: pd.DataFrame, level: float = 0, form: str = ".2f", *, runs: int = 0
    ) -> None:
        """Claim that a curve is above a level at every load. The row shows its lowest point.

        Parameters
        ----------
        claim, curve, level, form, runs
            As in `somewhere`.
        """
        band = _joint_band(curve, runs or self._runs)
        # To hold it must pass at every load, so only a failure, for which one load is enough, needs the wider band.
        verdict = _verdict(holds=(band.own_low > level).all(), fails=(band.high <= level).any())
        lowest = _point(band.nsmallest(1, "value"), form)
        self._add(claim, Described(level, form, relation="above"), lowest, verdict)

    def overtakes(
        self, claim: str, rising: pd.DataFrame, other: pd.DataFrame, printed: float | None = None, *, runs: int = 0
    ) -> None:
        """Claim that a curve leads another from some load on.

        Parameters
        ----------
        claim
            The claim's text.
        rising, other
            The curve that is said to lead in the end, and the one that it overtakes.
        printed
            The load from which it is said to lead. Without one the verdict is about the loads given, so pass the
            curves through `between`.
        runs
            As in `somewhere`.
        """
        lead = _joint_band(rising - other, runs or self._runs)
        load = crossing(rising, other)
        leads = _ends_ahead(lead)
        trails = _ends_behind(lead)
        shown = _describe_crossing(load, lead)
        if printed is None:
            never_ahead = bool((lead.high <= 0).all())
            self._add(claim, "a crossing", shown, _verdict(holds=leads, fails=trails or never_ahead))
        elif _is_bracketed(lead.index, load[0]):
            # A crossing that may be chance keeps its value, and loses its interval.
            self.value(claim, printed, load if leads else load.where(load.index == 0))
        elif np.isnan(load[0]) and _reaches_past(lead.index, printed):
            self._add(claim, Described(printed, ".0f"), shown, "differs" if leads or trails else "undecided")
        else:
            self._add(claim, Described(printed, ".0f"), _MISSING, "not in this run")

    def table(self) -> pd.DataFrame:
        """Give the claims so far.

        Returns
        -------
        pandas.DataFrame
            The columns `claim`, `printed`, `measured (95% interval)` and `verdict`. The numbers are as from `describe`.
        """
        return pd.DataFrame(list(self._rows()), columns=["claim", "printed", "measured (95% interval)", "verdict"])

    def _rows(self) -> Iterator[_Row]:
        for entry in self._entries.values():
            if isinstance(entry, Claims):
                yield from entry._rows()
            else:
                yield entry

    def _add(self, claim: str, printed: Described | str, measured: Described | str, verdict: str) -> None:
        if isinstance(measured, Described) and measured.missing:
            verdict = "not in this run"
        self._entries["claim", claim] = _Row(claim, printed, measured, verdict)


def _verdict(holds: bool | np.bool_, fails: bool | np.bool_) -> str:
    if holds:
        return "holds"
    if fails:
        return "does not hold"
    return "undecided"


def _verdict_on_value(printed: float, measured: Measured, form: str) -> str:
    value, low, high = interval(measured)
    rounds_to_an_end = format(printed, form) in (format(low, form), format(high, form))
    if low <= printed <= high or rounds_to_an_end:
        too_wide = printed != 0 and high - low > abs(printed) / 2
        return "undecided" if too_wide else "holds"
    if np.isnan(low):
        return "undecided"
    is_random = isinstance(measured, pd.Series)
    if is_random and abs(value - printed) <= 0.1 * abs(printed):
        return "close"
    return "differs"


def _joint_band(curve: pd.DataFrame, runs: int) -> pd.DataFrame:
    """A curve's values, with intervals that cover all of them together 95% of the time (Bonferroni's).

    `own_low` and `own_high` are the ends of each point's own interval.
    """
    if runs < 2:
        raise ValueError(f"a claim about a whole curve needs the runs behind a point, 2 or more, and has runs={runs}")
    curve = curve.dropna(subset=[0])
    value, low, high = np.reshape([interval(row) for row in curve.to_numpy()], (-1, 3)).T
    points = max(len(curve), 1)
    widening = stdtrit(runs - 1, 1 - 0.025 / points) / stdtrit(runs - 1, 0.975)
    with np.errstate(invalid="ignore"):  # a ratio may be infinite
        wide_low = np.where(np.isinf(value), low, value - widening * (value - low))
        wide_high = value + widening * (high - value)
    columns = {"value": value, "low": wide_low, "high": wide_high, "own_low": low, "own_high": high}
    return pd.DataFrame(columns, curve.index)


def _point(band: pd.DataFrame, form: str) -> Described:
    """The one point of a band, with its own interval and its load."""
    if band.empty:
        return _MISSING
    measured = band.iloc[0][["value", "own_low", "own_high"]]
    return replace(describe(measured, form), at=band.index[0])


def _ends_ahead(lead: pd.DataFrame) -> bool:
    """Whether the last load at which the lead is surely not 0 has it above 0."""
    sure = lead[(lead.low > 0) | (lead.high < 0)]
    return not sure.empty and bool(sure.low.iloc[-1] > 0)


def _ends_behind(lead: pd.DataFrame) -> bool:
    """Whether the lead is surely below 0 at some load, and is never measured above 0 after the last such."""
    behind = lead.index[lead.high < 0]
    return not behind.empty and not (lead.value.loc[behind[-1] :] > 0).any()


def _describe_crossing(load: "pd.Series[float]", lead: pd.DataFrame) -> Described | str:
    described = describe(load, ".0f")
    if not described.missing or lead.empty:
        return described
    if _ends_ahead(lead) and (lead.value >= 0).all():
        return "ahead throughout"
    return "no crossing"


def _is_bracketed(loads: "pd.Index[float]", load: float) -> bool:
    """Whether loads were run close enough on both sides to place a crossing."""
    below = loads[loads <= load]
    above = loads[loads >= load]
    return len(below) > 0 and len(above) > 0 and above[0] <= NEAR * below[-1]


def _reaches_past(loads: "pd.Index[float]", load: float) -> bool:
    """Whether loads were run over 10% to either side of this one."""
    return bool((loads < load / 1.1).any() and (loads > 1.1 * load).any())
