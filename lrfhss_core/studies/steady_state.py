"""A formula for a steady stream of frames: from a family's overlaps to the clean hops, and on to the pool.

A *rival* is another frame that hits at least one hop of the frame that we follow, and a *bundle* is a rival that hits
several. Of the simulator, this file uses only the frame's layout, so each is a check on the other. Notebook 16 derives
the formula step by step.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from .._columns import TALLIES, SweepTable
from .._support import checks
from .._support.checks import Array
from ..families import Family
from ..frames import FRAGMENT_SLOTS
from ..plan import plan_of
from ..settings import PLAIN, DeviceClass, Gateway, Mix, Scenario, resolve

# Any other setting has to be at its default, so a new one is refused until it is listed here.
MODELLED = {
    "nodes", "family", "data_rate", "payload_bytes", "ocws", "grid_per", "clock",
    "demodulators", "early_decode", "early_drop", "header_drop", "header_tolerance",
}  # fmt: skip
SAMPLE = 64  # the most sequences that are followed. Each of them meets the whole family
MOST_BUNDLES = 1000  # more than this leave nothing clean that a bundle can hit


@dataclass(frozen=True)
class Overlaps:
    """What each followed sequence meets, if every pair of a sequence and a shift occurs once."""

    spectrum: Array  # rivals by sequence, headers hit and fragments hit
    hits: Array  # rivals by sequence and by each hop that they hit
    neighbours: Array  # the family's hops on the same OBW, by sequence and header


def overlap_spectrum(scenario: Scenario) -> pd.DataFrame:
    """Count the other frames that hit a frame, by how many of its headers and fragments each of them hits.

    Such a frame is a *rival*. Families that use the band evenly suffer about the same number of hits, and differ in
    whether these come one at a time or in bundles. The spectrum shows that, and `predict_steady_state` builds on it.

    Parameters
    ----------
    scenario
        The network, whose rate of frames is kept up for ever. Settings that the formula does not model are refused,
        as by `predict_steady_state`.

    Returns
    -------
    pandas.DataFrame
        A row for each kind of rival that the family has, in order of `headers` and then `fragments`, which count the
        hops that it hits. `rivals` is how many of that kind a frame meets on average. In a family of more than 64
        sequences, the average is over a fixed sample of 64, each of which meets the whole family.

    Examples
    --------
    >>> spectrum = overlap_spectrum(Scenario(nodes=2000, family="li-fan-2l"))
    >>> round(float(spectrum.fragments @ spectrum.rivals), 1)
    18.0
    """
    part = _modelled_class(scenario)
    spectrum = _find_overlaps(part.family, tuple(part.hop_ticks), part.layout.rate.headers, 0).spectrum.mean(axis=0)
    headers, fragments = np.nonzero(spectrum)
    rivals = _pair_rate(part) * spectrum[headers, fragments]
    return pd.DataFrame({"headers": headers, "fragments": fragments, "rivals": rivals})


def predict_steady_state(
    scenarios: Iterable[Scenario] | Scenario, gateways: Iterable[Gateway] | Gateway = PLAIN
) -> pd.DataFrame:
    """Give the share of frames with each outcome by a formula, for any family and without simulating.

    The shares hold for a scenario's rate of frames kept up for ever. The paper's short burst has quiet ends, so it
    loses somewhat less. The formula is an approximation, and docs/theory.md gives its measured errors.

    Parameters
    ----------
    scenarios
        The networks, or a single one. They may set `nodes`, `family`, `data_rate`, `payload_bytes`, `ocws`, `clock`,
        and a `grid_per` of "frame" or "network".
    gateways
        The receivers, or a single one. They may set `demodulators`, `early_decode`, `early_drop`, `header_drop`, and
        a `header_tolerance` of up to 5.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario and then gateway. It has the columns of settings that `sweep` gives, and the shares
        `packet`, `headerless`, `collided`, `header_dropped` and `discarded`, which add up to 1.

    Raises
    ------
    ValueError
        If any other setting is in use, or a scenario is a `Mix`. The message names the setting.

    Examples
    --------
    >>> scenarios = [Scenario(nodes=2000, data_rate="DR9", family=name) for name in ("driver", "li-fan-2l")]
    >>> predict_steady_state(scenarios)[["family", "packet", "headerless", "collided"]].round(2)
          family  packet  headerless  collided
    0     driver    0.15        0.07      0.77
    1  li-fan-2l    0.37        0.27      0.36
    """
    networks = checks.listed("scenarios", scenarios, Scenario, Mix)
    receivers = checks.listed("gateways", gateways, Gateway)
    parts = [_modelled_class(scenario) for scenario in networks]
    for gateway in receivers:
        _check_gateway(gateway)

    shares = []
    tolerances = {gateway.header_tolerance for gateway in receivers}
    for part in parts:
        laws = {tolerance: _clean_hops(part, tolerance) for tolerance in tolerances}
        shares += [_outcomes(part, gateway, laws[gateway.header_tolerance]) for gateway in receivers]
    return _settings_table(networks, receivers).join(pd.DataFrame(shares))


# The overlap spectrum


def _pair_rate(part: DeviceClass) -> float:
    """How often each pair of a sequence and a shift occurs on a frame's own OCW and grid."""
    grids = 1 if part.settings.grid_per == "network" else part.grids
    frames_a_tick = part.frames / part.settings.clock.starts
    return frames_a_tick / (part.ocws * grids * len(part.family.hops))


@lru_cache(maxsize=64)
def _find_overlaps(family: Family, hop_ticks: tuple[int, ...], headers: int, tolerated_ticks: int) -> Overlaps:
    """Lay every sequence of the family over each followed one, at every shift, and count the hops that it hits."""
    hops = len(hop_ticks)
    fragments = hops - headers
    sequences = family.hops[:, :hops]
    is_header = np.arange(hops) < headers
    fatal_ticks = np.where(is_header, tolerated_ticks + 1, 1)
    common_ticks, shifts_alike = _common_ticks(np.array(hop_ticks), fatal_ticks)
    occurrences = np.tile(shifts_alike, len(sequences))  # by rival, which is a sequence and a shift
    # A rival's kind is its place in the flattened spectrum, and each hop that it hits adds to that.
    kind_step = np.where(is_header, fragments + 1, 1)

    spectra = []
    hits = []
    neighbours = []
    for own in _sample(sequences):
        same_obw = own[:, None, None] == sequences  # by own hop, other sequence and its hop
        hop, rival = _hits(same_obw, common_ticks, fatal_ticks)
        kind = np.bincount(rival, kind_step[hop], len(occurrences)).astype(int)
        spectrum = np.bincount(kind, occurrences, (headers + 1) * (fragments + 1))
        spectrum[0] = 0  # a frame that hits nothing is no rival
        spectra.append(spectrum.reshape(headers + 1, fragments + 1))
        hits.append(np.bincount(hop, occurrences[rival], hops))
        neighbours.append(same_obw[:headers].sum(axis=(1, 2)))
    return Overlaps(np.array(spectra), np.array(hits), np.array(neighbours))


def _sample(sequences: Array) -> Array:
    """At most SAMPLE sequences, evenly spaced from the one on the quietest OBWs to the one on the busiest."""
    uses = np.bincount(sequences.ravel())
    crowding = uses[sequences].sum(axis=1)
    order = np.lexsort([*sequences.T, crowding])  # a tie goes by the last hop, then the one before, and so on
    size = min(SAMPLE, len(sequences))
    middles = (np.arange(size) + 0.5) * len(sequences) / size
    return sequences[order[middles.astype(int)]]


def _common_ticks(hop_ticks: Array, fatal_ticks: Array) -> tuple[sparse.csr_array, Array]:
    """How long two frames' hops are on air together, with a row for each pair of hops and a column for each shift.

    An overlap is counted only until it is fatal. Neighbouring shifts are then often alike and share a column, so the
    second result says how many shifts each column stands for.
    """
    ends = hop_ticks.cumsum()
    starts = ends - hop_ticks
    shifts = np.arange(1 - ends[-1], ends[-1])
    by_hop = []
    for start, end, fatal in zip(starts, ends, fatal_ticks, strict=True):
        together = np.minimum(end, ends[:, None] + shifts) - np.maximum(start, starts[:, None] + shifts)
        by_hop.append(together.clip(0, fatal).astype(np.int16))
    ticks = np.vstack(by_hop)
    differs = np.diff(ticks, prepend=np.int16(-1)).any(axis=0)
    firsts = np.flatnonzero(differs)
    return sparse.csr_array(ticks[:, firsts]), np.diff(firsts, append=len(shifts))


def _hits(same_obw: Array, common_ticks: sparse.csr_array, fatal_ticks: Array) -> tuple[Array, Array]:
    """Each hit on one sequence, as the hop that is hit and the rival that hits it."""
    hops, sequences, _ = same_obw.shape
    hop, sequence, other_hop = np.nonzero(same_obw)
    places = hop * sequences + sequence, hop * hops + other_hop
    pairs = sparse.csr_array((np.ones(len(hop), np.int16), places), shape=(hops * sequences, hops * hops))
    overlap = (pairs @ common_ticks).reshape(hops, -1).tocoo()  # in ticks, by own hop and rival
    is_hit = overlap.data >= fatal_ticks[overlap.row]
    return overlap.row[is_hit], overlap.col[is_hit]


# The clean hops


def _clean_hops(part: DeviceClass, header_tolerance: int) -> Array:
    """The chance of each number of clean headers (rows) and clean fragments (columns).

    Until the last line, every array has the followed sequence as its first axis.
    """
    headers, fragments = part.layout.rate.headers, part.layout.fragments
    tolerated_ticks = header_tolerance * part.settings.clock.granularity // FRAGMENT_SLOTS
    overlaps = _find_overlaps(part.family, tuple(part.hop_ticks), headers, tolerated_ticks)
    rate = _pair_rate(part)

    headers_hit, fragments_hit = np.indices((headers + 1, fragments + 1))
    is_bundle = headers_hit + fragments_hit > 1
    is_large = is_bundle & (fragments_hit > fragments / 2)
    small = np.where(is_bundle & ~is_large, rate * overlaps.spectrum, 0)
    large = np.where(is_large, rate * overlaps.spectrum, 0)

    # 1. A clean frame meets the small bundles.
    law = np.zeros_like(small)
    law[:, headers, fragments] = 1
    law = _meet_bundles(law, small)

    # 2. Each hop is given its own true chance to escape all but the large bundles.
    chance_so_far = np.exp(-_hits_on_each_hop(small))
    true_chance = np.exp(-np.maximum(rate * overlaps.hits - _hits_on_each_hop(large), 0))
    true_chance[:, :headers] *= _survives_grazes(rate * overlaps.neighbours, tolerated_ticks)
    header_step = _correction(chance_so_far[:, :headers], true_chance[:, :headers])
    fragment_step = _correction(chance_so_far[:, headers:], true_chance[:, headers:])
    law = header_step.swapaxes(1, 2) @ law @ fragment_step

    # 3. The large bundles come last, so that step 2 does not undo their hits.
    return _meet_bundles(law, large).mean(axis=0)


def _meet_bundles(law: Array, bundles: Array) -> Array:
    """The law after a Poisson number of each kind of bundle, each of which hits hops chosen at random."""
    counts = bundles.sum(axis=(1, 2))
    mean = counts.max()
    if mean == 0:
        return law
    # Bundles that hit nothing fill every sequence up to the same mean.
    mix = bundles / mean
    mix[:, 0, 0] = 1 - counts / mean
    header_steps = _random_hits(law.shape[1] - 1).swapaxes(1, 2)
    fragment_steps = np.tensordot(mix, _random_hits(law.shape[2] - 1), axes=1)  # by sequence and headers hit

    most = min(int(mean + 8 * mean**0.5) + 20, MOST_BUNDLES)
    result = np.zeros_like(law)
    for chance in stats.poisson.pmf(np.arange(most), mean):
        result += chance * law
        law = (header_steps @ law[:, None] @ fragment_steps).sum(axis=1)
    return result + stats.poisson.sf(most - 1, mean) * law


@lru_cache
def _random_hits(hops: int) -> Array:
    """The hypergeometric chances, by the hops that are hit at random, those clean before and those clean after."""
    hit, before, after = np.indices((hops + 1,) * 3)
    newly_hit = before - after
    return special.comb(before, newly_hit) * special.comb(hops - before, hit - newly_hit) / special.comb(hops, hit)


def _hits_on_each_hop(bundles: Array) -> Array:
    """The mean hits on each hop, if the bundles spread theirs evenly over the headers and over the fragments."""
    by_headers_hit = bundles.sum(axis=2)
    by_fragments_hit = bundles.sum(axis=1)
    parts = []
    for rivals in (by_headers_hit, by_fragments_hit):
        hops = rivals.shape[1] - 1
        hits = rivals @ np.arange(hops + 1)
        parts.append(np.outer(hits, np.ones(hops) / hops))
    return np.hstack(parts)


def _correction(chance_so_far: Array, true_chance: Array) -> Array:
    """The step from so many clean hops, placed at random, to so many once each hop has its true chance to be clean."""
    ones = np.ones_like(true_chance)
    stays_clean = np.divide(true_chance, chance_so_far, out=ones.copy(), where=true_chance < chance_so_far)
    stays_hit = np.divide(1 - true_chance, 1 - chance_so_far, out=ones.copy(), where=true_chance > chance_so_far)

    sequences, hops = true_chance.shape
    ways = np.ones((sequences, 1, 1))  # by the hops so far that were clean before, and that are clean after
    for hop in range(hops):
        if_clean = stays_clean[:, hop, None, None]
        if_hit = stays_hit[:, hop, None, None]
        grown = np.zeros((sequences, hop + 2, hop + 2))
        grown[:, 1:, 1:] += ways * if_clean
        grown[:, 1:, :-1] += ways * (1 - if_clean)
        grown[:, :-1, :-1] += ways * if_hit
        grown[:, :-1, 1:] += ways * (1 - if_hit)
        ways = grown
    return ways / ways.sum(axis=2, keepdims=True)


def _survives_grazes(hops_a_tick: Array, tolerated_ticks: int) -> Array:
    """The chance that the deepest grazes at a header's two ends add up to no more than is tolerated."""
    depth = np.arange(tolerated_ticks + 1)
    at_most = np.exp(-hops_a_tick[..., None] * (tolerated_ticks - depth))
    exactly = np.diff(at_most, prepend=0)
    return (exactly * np.flip(at_most, axis=-1)).sum(axis=-1)


# The pool


def _outcomes(part: DeviceClass, gateway: Gateway, law: Array) -> dict[str, float]:
    """The share of each outcome, given the law of the clean hops."""
    headers = part.layout.rate.headers
    clean_headers, clean_fragments = np.indices(law.shape)
    has_header = (clean_headers > 0) | (headers == 0)
    is_dropped = ~has_header & gateway.header_drop
    is_decoded = clean_fragments >= part.layout.need

    held_ticks = sum(part.hop_ticks[:headers]) + np.where(is_dropped, 0, _payload_ticks(part, gateway))
    erlangs = part.frames / part.settings.clock.starts * (law * held_ticks).sum()
    discarded = _erlang_loss(float(erlangs), gateway.demodulators)
    served = (1 - discarded) * law
    return {
        "packet": served[is_decoded & has_header].sum(),
        "headerless": served[is_decoded & ~has_header & ~is_dropped].sum(),
        "collided": served[~is_decoded & ~is_dropped].sum(),
        "header_dropped": served[is_dropped].sum(),
        "discarded": discarded,
    }


def _payload_ticks(part: DeviceClass, gateway: Gateway) -> Array:
    """The mean time for which a demodulator follows the payload, for each number of clean fragments."""
    fragments, need = part.layout.fragments, part.layout.need
    fragment_ticks = part.hop_ticks[part.layout.rate.headers :]
    clean = np.arange(fragments + 1)
    ticks = np.full(fragments + 1, float(sum(fragment_ticks)))
    if gateway.early_decode:
        ticks[need:] = _ticks_until(need, clean[need:], fragment_ticks)
    if gateway.early_drop:
        ticks[:need] = _ticks_until(fragments - need + 1, fragments - clean[:need], fragment_ticks)
    return ticks


def _ticks_until(wanted: int, marked: Array, fragment_ticks: list[int]) -> Array:
    """The mean time until `wanted` marked fragments have ended, if `marked` fragments lie at random."""
    fragments = len(fragment_ticks)
    mean_place = wanted * (fragments + 1) / (marked + 1)
    reaches_last = np.where(marked == wanted, wanted / fragments, 0)
    last_shorter_by = fragment_ticks[0] - fragment_ticks[-1]
    return mean_place * fragment_ticks[0] - reaches_last * last_shorter_by


def _erlang_loss(erlangs: float, demodulators: int | None) -> float:
    """Erlang's loss formula, by its recursion: the share of frames that find every demodulator busy."""
    if demodulators is None:
        return 0.0
    loss = 1.0
    for size in range(1, demodulators + 1):
        loss = erlangs * loss / (size + erlangs * loss)
        if loss == 0:
            break
    return loss


# The settings


def _modelled_class(scenario: Scenario | Mix) -> DeviceClass:
    if isinstance(scenario, Mix):
        raise ValueError("the formula does not model a Mix; use sweep")
    _check_modelled(checks.instance("scenario", scenario, Scenario))
    part = resolve(scenario)
    if scenario.grid_per == "sequence" and part.grids > 1:
        raise ValueError("the formula does not model grid_per='sequence'; give it one draw, as family.pinned(seed)")
    return part


def _check_gateway(gateway: Gateway) -> None:
    _check_modelled(gateway)
    if gateway.header_tolerance >= FRAGMENT_SLOTS:
        raise ValueError(
            f"the formula does not model header_tolerance={gateway.header_tolerance}: from {FRAGMENT_SLOTS} on, "
            "a whole fragment can lie inside a header that survives; use sweep"
        )


def _check_modelled(settings: Scenario | Gateway) -> None:
    for field in fields(settings):
        value = getattr(settings, field.name)
        if field.name not in MODELLED and value != field.default:
            raise ValueError(f"the formula does not model {field.name}={value!r}; use sweep")


def _settings_table(scenarios: list[Scenario], gateways: list[Gateway]) -> pd.DataFrame:
    """A sweep's table of one run, without the columns that only a simulation has."""
    table = SweepTable([plan_of(scenario) for scenario in scenarios], gateways, seed=0)
    no_counts = np.zeros((len(gateways), 1, 1, len(TALLIES)), np.int64)
    rows = table.rows([(place, range(len(gateways)), range(1), no_counts) for place in range(len(scenarios))])
    return rows.drop(columns=["seed", "run", *table.counts])
