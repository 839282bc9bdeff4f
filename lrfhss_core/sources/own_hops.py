"""Anyone's table of hops, checked and put in the form that the last two stages take."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from ..frames import HEADER_BITS, OBW_HZ
from ..gateway import ByFrame
from ..hops import KINDS
from ..plan import Plan, check_gateway
from ..settings import Edit, Gateway
from ..traffic import EDITS
from .tables import GivenTable, class_labels, with_own_rates

LAST_START, LONGEST_FRAME = 2**53 - 1, 2**24  # in ticks
_FARTHEST_OBW = 20_000
_HEADER, _FOREIGN = 0, 2  # in KINDS


def edited(plan: Plan, hops: pd.DataFrame, seed: int, run: int) -> tuple[pd.DataFrame, str]:
    """A run's hops after each `edit_hops` has had those of the classes that name it, and what to call that table."""
    classes: dict[Edit | None, set[str]] = {}
    for origin, part in zip(plan.origins, plan.classes, strict=True):
        classes.setdefault(part.settings.edit_hops, set()).add(plan.names[origin])
    rng, parts, names = Streams(seed).generator((run, 0, EDITS)), [], []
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


def checked(
    plan: Plan, given: pd.DataFrame, name: str = "hops", hit: ArrayLike | None = None
) -> tuple[Plan, pd.DataFrame]:
    """The hops by frame and end, with the foreign ones last and all defaults filled in. The index holds their places.

    The plan that comes with them knows of their SNRs, and of any sizes and rates of their own.
    """
    table = GivenTable(name, given)
    if "kind" not in table and "outcome" in table:
        raise ValueError(f"{name} must have a row for each hop, but this is a table of frames; pass it to hop_table")
    kind = KINDS.categories.get_indexer(pd.Index(table.series("kind")))
    table.require(kind >= 0, "kind", "'header', 'fragment' or 'foreign'")
    foreign = kind == _FOREIGN
    plan = replace(plan, has_snr=plan.has_link or _has_values(table, "snr_db", ~foreign))
    plan, labels = with_own_rates(plan, table, class_labels(plan, table, foreign))

    columns = _places(plan, table, labels, foreign)
    columns |= _signals(plan, table, columns, kind)
    if "sequence" in table:  # only recovery reads it
        columns["sequence"] = pd.to_numeric(table.series("sequence"), errors="coerce").fillna(-1).to_numpy()
    if hit is not None:
        columns["hit"] = _own_hits(table, hit, columns["end"] - columns["start"])
    hops = pd.DataFrame(columns | {"kind": pd.Categorical.from_codes(kind, dtype=KINDS)}, copy=False)
    frame, end = columns["frame"], columns["end"]
    if foreign.any() or not ((frame[1:] > frame[:-1]) | (frame[1:] == frame[:-1]) & (end[1:] > end[:-1])).all():
        hops = hops.take(np.lexsort((columns["start"], end, frame, foreign)))
    return plan, _with_needs(plan, table, hops, len(hops) - int(foreign.sum()))


def _has_values(table: GivenTable, column: str, rows: Array) -> bool:
    return column in table and bool((table.series(column).notna().to_numpy() & rows).any())


def _places(plan: Plan, table: GivenTable, labels: Array, foreign: Array) -> dict[str, Array]:
    """Whose each hop is, and where it lies in time and in the band."""
    start, end = (table.whole_numbers(name, -LAST_START, LAST_START + LONGEST_FRAME) for name in ("start", "end"))
    table.require(end > start, "end", "after the hop's start")
    ocws, obws = np.array([(part.ocws, part.family.band.obws) for part in plan.classes]).T
    if len(plan.classes) > 1:  # a foreign hop may be on the OCW of any class
        ocws, obws = np.where(foreign, ocws.max() + 1, ocws[labels]), obws[labels]
    margin: Array | int = 0
    if plan.has_shifts:
        from ..channel.scene import scene_of

        margin = scene_of(plan).net.margin
    if plan.has_snr and "offset_hz" in table:  # a hop that states its frequency is held to that instead
        margin = np.where(table.series("offset_hz").notna(), _FARTHEST_OBW, margin)
    highest = obws + margin - (not plan.has_snr)  # the real radio reaches one OBW farther
    columns = {
        "frame": table.whole_numbers("frame", -LAST_START, LAST_START, may_lack=foreign),
        "start": start,
        "end": end,
        "ocw": table.whole_numbers("ocw", 0, ocws - 1),
        "obw": table.whole_numbers("obw", -margin, highest),
        "device_class": labels,
    }
    if "obws" in table:
        columns["obws"] = table.whole_numbers("obws", 1, highest + 1 - columns["obw"], may_lack=True).clip(1)
        table.require(foreign | (columns["obws"] == 1), "obws", "1, unless the hop is foreign")
    elif foreign.any():
        columns["obws"] = np.ones(len(start), np.int64)
    return columns


def _signals(plan: Plan, table: GivenTable, places: dict[str, Array], kind: Array) -> dict[str, Array]:
    signals, foreign = {}, kind == _FOREIGN
    if _has_values(table, "power_db", ~foreign):
        signals["power_db"] = table.numbers("power_db", -1000, 1000, may_lack=foreign)
    if not plan.has_snr:
        return signals
    signals["snr_db"] = table.numbers("snr_db", -500, 350, may_lack=foreign)
    if "fading_db" in table:
        signals["fading_db"] = np.nan_to_num(table.numbers("fading_db", -200, 200, may_lack=True))
    bands = np.array([(part.ocw_spacing_hz, part.family.band.obws // 2) for part in plan.classes])
    spacing_hz, centre = bands[places["device_class"]].T
    signals["offset_hz"] = obw_hz = places["ocw"] * spacing_hz + (places["obw"] - centre) * OBW_HZ
    if "offset_hz" in table:
        offset_hz = table.numbers("offset_hz", -4e9, 4e9, may_lack=True)
        above = np.nan_to_num(offset_hz - obw_hz) / OBW_HZ  # a header may be half an OBW higher than its OBW
        allowed = "the OBW that holds the hop's offset_hz (change both, or drop the column offset_hz)"
        table.require(foreign | (above > -0.51) & (above < 0.51 + 0.5 * (kind == _HEADER)), "obw", allowed)
        signals["offset_hz"] = np.where(np.isnan(offset_hz), obw_hz, offset_hz)
    return signals


def _own_hits(table: GivenTable, hit: ArrayLike, ticks: Array) -> Array:
    index = table.rows.index
    if np.shape(hit) != (len(index),):
        raise ValueError(f"hit must have one number for each of the {len(index):,} hops, not shape {np.shape(hit)}")
    if isinstance(hit, pd.Series) and not hit.index.equals(index):
        if not (hit.index.is_unique and index.isin(hit.index).all()):
            raise ValueError("hit has another index than the hops; pass hit.to_numpy() to match them by position")
        hit = hit.loc[index]
    return GivenTable(table.name, pd.DataFrame({"hit": np.asarray(hit)}, index)).whole_numbers("hit", 0, ticks)


def _with_needs(plan: Plan, table: GivenTable, hops: pd.DataFrame, count: int) -> pd.DataFrame:
    """Check what holds for a whole frame, and give all of a frame's hops its `need` and `headers_needed`."""
    own = hops[:count]
    by_frame, start, end = ByFrame(own), own.start.to_numpy(), own.end.to_numpy()

    def require(good: Array, fault: str) -> None:
        if not good.all():
            first = int(by_frame.firsts[good.argmin()])
            raise ValueError(f"frame {own.frame.iloc[first]}, of {table.row(own.index[first])}, has {fault}")

    def differs(values: Array, stated: Array | bool = True) -> Array:
        return by_frame.earliest(values, stated) < by_frame.latest(values, stated)

    fragments, labels = by_frame.count((own.kind == "fragment").to_numpy()), own.device_class.to_numpy()
    require(fragments > 0, "no hop whose kind is 'fragment'")
    require(by_frame.latest(end) - start[by_frame.firsts] <= LONGEST_FRAME, f"more than {LONGEST_FRAME:,} ticks")
    if len(plan.classes) > 1:
        require(~differs(labels), "hops that differ in device_class, size or rate. Do two frames have one number?")
    if "sequence" in own and (several := differs(own.sequence.to_numpy())).any():
        overlaps = by_frame.count((start < np.roll(end, 1)) & (np.diff(own.frame, prepend=LAST_START + 1) == 0)) > 0
        require(~(overlaps & several), "two sequences at once. Do two frames have one number?")

    rates = np.array([Fraction(part.layout.rate.coding_rate).as_integer_ratio() for part in plan.classes])
    above, below = rates[labels[by_frame.firsts]].T
    for column, values in {"need": -(-fragments * above // below), "headers_needed": np.ones_like(fragments)}.items():
        if column in table:
            given = table.whole_numbers(column, 1, LONGEST_FRAME, may_lack=True)[own.index]
            require(~differs(given, given > 0), f"hops that differ in {column}")
            values = np.where(by_frame.latest(given) > 0, by_frame.latest(given), values)
        hops[column] = np.append(values, 1).repeat(np.append(by_frame.sizes, len(hops) - count))
    return hops


def check_format(plan: Plan, hops: pd.DataFrame, gateway: Gateway) -> None:
    """Refuse a gateway that does not fit these checked hops, and give the reason."""
    check_gateway(plan, gateway, hops.columns)
    judging_again = {
        "sic_window": gateway.sic_window is not None,
        "capture_db": gateway.capture_db is not None,
        "decoder": gateway.decoder in ("erase_bits", "soft"),
        "rules": gateway.rules == "published",
    }
    for name in filter(judging_again.get, judging_again if "hit" in hops else ()):
        raise ValueError(f"hit does not go with {name}={getattr(gateway, name)!r}, which has to judge each hop again")
    if gateway.capture_db is not None and not (plan.has_link or "power_db" in hops) and len(hops):
        raise ValueError("capture_db needs frames with a received power, and the hops have no column power_db")
    if gateway.decoder == "soft" and (unknown := hops.snr_db.isna()).any():
        raise ValueError(f"decoder='soft' needs the snr_db of each foreign hop, and row {unknown.idxmax()} has none")
    for setting, reason, fits in _formats_needed(plan, hops, gateway):
        if not fits.all():
            frame = hops.frame[hops.kind != "foreign"].unique()[fits.argmin()]
            raise ValueError(f"{setting}={getattr(gateway, setting)!r} {reason}, which frame {frame} does not have")


def fits_the_soft_decoder(plan: Plan, hops: pd.DataFrame) -> bool:
    try:
        check_format(plan, hops, Gateway(decoder="soft"))
    except ValueError:
        return False
    return True


def _formats_needed(plan: Plan, hops: pd.DataFrame, gateway: Gateway) -> Iterator[tuple[str, str, Array]]:
    """Each setting that needs a certain format, what it needs, and which frames have it."""
    if (gateway.decoder, gateway.rules, gateway.allocate) == ("count", "causal", "start"):
        return
    own = hops[hops.kind != "foreign"]
    by_frame, is_header = ByFrame(own), (own.kind == "header").to_numpy()
    start, end, labels = own.start.to_numpy(), own.end.to_numpy(), own.device_class.to_numpy()
    sent = [
        (
            part.layout.rate.headers, part.layout.fragments, sum(part.hop_ticks), len(part.family.hops),
            part.hop_ticks[0], part.hop_ticks[-part.layout.fragments], part.hop_ticks[-1],
        )
        for part in plan.classes
    ]  # fmt: skip
    headers, fragments, ticks, sequences, *lengths = np.array(sent)[labels[by_frame.firsts]].T
    header_ticks, fragment_ticks, last_ticks = (each.repeat(by_frame.sizes) for each in lengths)

    if gateway.rules == "published" or gateway.allocate == "header":
        headers_first = by_frame.latest(end, is_header) <= by_frame.earliest(start, ~is_header)
        yield "allocate" if gateway.allocate == "header" else "rules", "needs the headers first", headers_first
    if gateway.decoder != "count" or gateway.recover:
        is_last = by_frame.count_so_far(~is_header) == fragments.repeat(by_frame.sizes)
        odd = by_frame.count(~is_header & (end - start != np.where(is_last, last_ticks, fragment_ticks)))
        reason = "rests on the real code, and so needs the number and the lengths of the scenario's fragments"
        odd += abs(by_frame.count(~is_header) - fragments)
        yield "recover" if gateway.recover else "decoder", reason, odd == 0
    if gateway.decoder == "soft":
        odd = by_frame.count(is_header & (end - start != HEADER_BITS))
        yield "decoder", f"needs headers of {HEADER_BITS} bits", odd == 0
    if gateway.recover:
        odd = by_frame.count(is_header & (end - start != header_ticks)) + abs(by_frame.count(is_header) - headers)
        unbroken = (by_frame.latest(end) - by_frame.earliest(start) == ticks) & (odd == 0)
        unbroken &= by_frame.earliest(own.ocw.to_numpy()) == by_frame.latest(own.ocw.to_numpy())
        yield "recover", "searches for frames with the scenario's headers, on one OCW and without pauses", unbroken
        number = own.sequence.to_numpy()[by_frame.firsts] if "sequence" in own else -sequences
        yield "recover", "needs a number of the family in the column sequence", (number >= 0) & (number < sequences)
