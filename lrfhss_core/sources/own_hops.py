"""Anyone's table of hops, checked and put in the form that the last two stages take."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.checks import Array
from ..frames import OBW_HZ
from ..gateway import ByFrame
from ..hops import FOREIGN, HEADER, KINDS
from ..plan import Plan
from .tables import LAST_START, GivenTable, class_labels, with_own_rates

LONGEST_FRAME = 2**24  # in ticks
_FARTHEST_OBW = 20_000


class CheckedHops(NamedTuple):
    """A table of hops that the last two stages can trust."""

    plan: Plan  # it knows of the hops' SNRs, and of any sizes and rates of their own
    hops: pd.DataFrame  # by frame and end, with the foreign ones last. The index holds each one's place in `given`
    given: GivenTable
    own_count: int  # how many hops are not foreign

    @property
    def own(self) -> pd.DataFrame:
        """The hops that belong to frames."""
        return self.hops.iloc[: self.own_count]


def check_hops(plan: Plan, given: GivenTable) -> CheckedHops:
    """Refuse a table that is not one of hops. Otherwise sort it, and fill in its defaults."""
    if "kind" not in given and "outcome" in given:
        raise ValueError(
            f"{given.name} must have a row for each hop, but this is a table of frames; pass it to hop_table"
        )
    kind = KINDS.categories.get_indexer(pd.Index(given.series("kind")))
    given.require(kind >= 0, "kind", "'header', 'fragment' or 'foreign'")
    foreign = kind == FOREIGN
    plan = replace(plan, has_snr=plan.has_link or _has_values(given, "snr_db", ~foreign))
    plan, labels = with_own_rates(plan, given, class_labels(plan, given, foreign))

    columns = _places(plan, given, labels, foreign)
    if _has_values(given, "power_db", ~foreign):
        columns["power_db"] = given.numbers("power_db", -1000, 1000, may_lack=foreign)
    if plan.has_snr:
        columns |= _signals(plan, given, columns, kind)
    if "sequence" in given:  # only recovery reads it
        columns["sequence"] = pd.to_numeric(given.series("sequence"), errors="coerce").fillna(-1).to_numpy()

    hops = pd.DataFrame(columns | {"kind": pd.Categorical.from_codes(kind, dtype=KINDS)}, copy=False)
    if foreign.any() or not _is_in_order(columns["frame"], columns["end"]):
        hops = hops.take(np.lexsort((columns["start"], columns["end"], columns["frame"], foreign)))
    checked = CheckedHops(plan, hops, given, own_count=len(hops) - int(foreign.sum()))
    _complete_frames(checked)
    return checked


def _has_values(given: GivenTable, column: str, rows: Array) -> bool:
    """Whether any of these rows has a value in the column. Where there are no such rows, the column is enough."""
    if column not in given:
        return False
    if not rows.any():
        return True
    return bool((given.series(column).notna().to_numpy() & rows).any())


def _is_in_order(frame: Array, end: Array) -> bool:
    is_next_frame = frame[1:] > frame[:-1]
    is_next_hop = (frame[1:] == frame[:-1]) & (end[1:] > end[:-1])
    return bool((is_next_frame | is_next_hop).all())


def _places(plan: Plan, given: GivenTable, labels: Array, foreign: Array) -> dict[str, Array]:
    """Whose each hop is, and where it lies in time and in the band."""
    start = given.whole_numbers("start", -LAST_START, LAST_START + LONGEST_FRAME)
    end = given.whole_numbers("end", -LAST_START, LAST_START + LONGEST_FRAME)
    given.require(end > start, "end", "after the hop's start")

    ocws = np.array([part.ocws for part in plan.classes])
    obws = np.array([part.family.band.obws for part in plan.classes])
    if len(plan.classes) > 1:  # a foreign hop may be on the OCW of any class
        ocws = np.where(foreign, ocws.max() + 1, ocws[labels])
        obws = obws[labels]
    margin = _margin(plan, given)
    highest_obw = obws - 1 + margin
    if plan.has_snr:  # the real radio reaches one OBW farther
        highest_obw += 1

    columns = {
        "frame": given.whole_numbers("frame", -LAST_START, LAST_START, may_lack=foreign),
        "start": start,
        "end": end,
        "ocw": given.whole_numbers("ocw", 0, ocws - 1),
        "obw": given.whole_numbers("obw", -margin, highest_obw),
        "device_class": labels,
    }
    if "obws" in given:
        widest = highest_obw + 1 - columns["obw"]
        columns["obws"] = given.whole_numbers("obws", 1, widest, may_lack=True).clip(1)
        given.require(foreign | (columns["obws"] == 1), "obws", "1, unless the hop is foreign")
    elif foreign.any():
        columns["obws"] = np.ones(len(start), np.int64)
    return columns


def _margin(plan: Plan, given: GivenTable) -> Array | int:
    """By how many OBWs a hop may lie outside its OCW."""
    if not plan.has_shifts:
        return 0
    from ..channel.scene import scene_of

    margin = scene_of(plan).net.margin
    if plan.has_snr and "offset_hz" in given:  # a hop that states its frequency is held to that instead
        return np.where(given.series("offset_hz").notna(), _FARTHEST_OBW, margin)
    return margin


def _signals(plan: Plan, given: GivenTable, places: dict[str, Array], kind: Array) -> dict[str, Array]:
    """Each hop's SNR, fading and frequency."""
    signals = {"snr_db": given.numbers("snr_db", -500, 350, may_lack=kind == FOREIGN)}
    if "fading_db" in given:
        signals["fading_db"] = np.nan_to_num(given.numbers("fading_db", -200, 200, may_lack=True))
    signals["offset_hz"] = _offsets_hz(plan, given, places, kind)
    return signals


def _offsets_hz(plan: Plan, given: GivenTable, places: dict[str, Array], kind: Array) -> Array:
    """Each hop's frequency above the centre of OCW 0: the one that it states, or else that of its OBW."""
    labels = places["device_class"]
    spacing_hz = np.array([part.ocw_spacing_hz for part in plan.classes])[labels]
    centre_obw = np.array([part.family.band.obws // 2 for part in plan.classes])[labels]
    obw_hz: Array = places["ocw"] * spacing_hz + (places["obw"] - centre_obw) * OBW_HZ
    if "offset_hz" not in given:
        return obw_hz

    offset_hz = given.numbers("offset_hz", -4e9, 4e9, may_lack=True)
    obws_above = np.nan_to_num(offset_hz - obw_hz) / OBW_HZ
    most_above = np.where(kind == HEADER, 1.01, 0.51)  # a header may be half an OBW higher than its OBW
    is_inside = (obws_above > -0.51) & (obws_above < most_above)
    allowed = "the OBW that holds the hop's offset_hz (change both, or drop the column offset_hz)"
    given.require(is_inside | (kind == FOREIGN), "obw", allowed)
    return np.where(np.isnan(offset_hz), obw_hz, offset_hz)


def _complete_frames(checked: CheckedHops) -> None:
    """Check what holds for a whole frame, and give all of a frame's hops its `need` and `headers_needed`."""
    plan, hops, given, _ = checked
    own = checked.own
    by_frame = ByFrame(own)

    def refuse(faulty: Array, fault: str) -> None:
        if faulty.any():
            first = int(by_frame.firsts[faulty.argmax()])
            raise ValueError(f"frame {own.frame.iloc[first]}, of {given.row(own.index[first])}, has {fault}")

    fragments = by_frame.count((own.kind == "fragment").to_numpy())
    refuse(fragments == 0, "no hop whose kind is 'fragment'")
    ticks = by_frame.latest(own.end.to_numpy()) - own.start.to_numpy()[by_frame.firsts]
    refuse(ticks > LONGEST_FRAME, f"more than {LONGEST_FRAME:,} ticks")

    labels = own.device_class.to_numpy()
    if len(plan.classes) > 1:
        fault = "hops that differ in device_class, size or rate. Do two frames have one number?"
        refuse(_differ(by_frame, labels), fault)
    if "sequence" in own:
        refuse(_has_two_sequences_at_once(own, by_frame), "two sequences at once. Do two frames have one number?")

    defaults = {
        "need": _share_of(fragments, plan, labels[by_frame.firsts]),
        "headers_needed": np.ones_like(fragments),
    }
    for column, values in defaults.items():
        if column in given:
            stated = given.whole_numbers(column, 1, LONGEST_FRAME, may_lack=True)[own.index]  # 0 where empty
            refuse(_differ(by_frame, stated, stated > 0), f"hops that differ in {column}")
            stated = by_frame.latest(stated)
            values = np.where(stated > 0, stated, values)
        for_foreign = np.ones(len(hops) - len(own), np.int64)
        hops[column] = np.append(by_frame.to_hops(values), for_foreign)


def _differ(by_frame: ByFrame, values: Array, chosen: Array | None = None) -> Array:
    """For each frame, whether its chosen hops differ in these values."""
    return by_frame.earliest(values, chosen) < by_frame.latest(values, chosen)


def _has_two_sequences_at_once(own: pd.DataFrame, by_frame: ByFrame) -> Array:
    has_several = _differ(by_frame, own.sequence.to_numpy())
    if not has_several.any():
        return has_several
    overlaps_the_last = own.start.to_numpy() < np.roll(own.end.to_numpy(), 1)
    overlaps_the_last[by_frame.firsts] = False
    return has_several & (by_frame.count(overlaps_the_last) > 0)


def _share_of(fragments: Array, plan: Plan, labels: Array) -> Array:
    """The coding rate's share of each frame's fragments, rounded up."""
    rates = [Fraction(part.layout.rate.coding_rate) for part in plan.classes]
    numerator = np.array([rate.numerator for rate in rates])[labels]
    denominator = np.array([rate.denominator for rate in rates])[labels]
    return np.ceil(fragments * numerator / denominator).astype(np.int64)
