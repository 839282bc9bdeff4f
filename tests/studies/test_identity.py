"""Settings as columns: their identities, and the way back from a saved row."""

import io
import os
import subprocess
import sys
import threading
from dataclasses import dataclass, field, make_dataclass, replace
from functools import cache, partial, reduce, update_wrapper

import numba
import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core._columns import described
from lrfhss_core._support.fingerprints import fingerprint
from lrfhss_core.plan import plan_of

AIR = lr.Scenario(nodes=30, payload_bytes=10, ocws=1, clock=lr.Airtime(interval_s=1000 / 7, duration_s=20))
PAPER = lr.Scenario(nodes=30, payload_bytes=58, ocws=7)
DISH = lr.Link(gateway_gain_dbi={elevation: elevation / 7 for elevation in range(90)})
OWN = lr.Family("driver", np.random.default_rng(0).integers(35, size=(384, 34)), unit="position")


def at_once(moment_s):
    return lambda rng, devices, interval_s, duration_s: (np.arange(devices), np.full(devices, moment_s))


def scaled(x, factor=1):
    return x * factor


@dataclass
class Above:
    limit: int

    def __call__(self, x):
        return x > self.limit


class Wrapping(Above):
    def __init__(self, limit):
        update_wrapper(self, scaled)
        super().__init__(limit)


def with_attribute(limit):
    function = at_once(0)
    function.limit = limit
    return function


def defined(source):
    exec(source, names := {"__name__": "__main__"})
    return names["f"]


def saved(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


@pytest.mark.parametrize(
    "make",
    [
        at_once,
        lambda k: [lambda x: x + 1, lambda x: x - 1][k],
        lambda k: [lambda x: x.start, lambda x: x.end][k],
        lambda k: lambda x, limit=k: x > limit,
        lambda k: partial(scaled, factor=k),
        Above,
        Wrapping,
        with_attribute,
        lambda k: cache(at_once(k)),
        lambda k: at_once([np.sin, np.cos][k]),
        lambda k: at_once([threading.Lock(), k]),
        lambda k: at_once(reduce(lambda inner, _: [inner, inner], range(60), k)),
        lambda k: Above(k).__call__,
        lambda k: numba.njit(at_once(k)),
        lambda k: at_once(np.arange(5000) == 2500 + k),
        lambda k: at_once(pd.DataFrame({"t": [1, k]})),
        lambda k: at_once(np.random.default_rng(k)),
        lambda k: defined(f"LIMIT = {k}\ndef f(x): return [y > LIMIT for y in x]"),
        lambda k: defined(f"def g(x): return f(x - {k})\ndef f(x): return g(x)"),
    ],
)
def test_functions_are_told_apart_by_what_they_do(make):
    assert fingerprint(make(0)) == fingerprint(make(0)) != fingerprint(make(1))


@pytest.mark.slow
def test_a_function_has_the_same_identity_in_another_process():
    source = (
        "import numpy\nNAMES = {'a', 'b', 'c', 'd'}\ndef f(x): return x in NAMES or x in {'e', 'f', 'g'} or numpy.pi\n"
    )
    script = source + "from lrfhss_core._support.fingerprints import fingerprint; print(fingerprint(f))"
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": "7"})
    assert printed.decode().strip() == fingerprint(defined(source))


def test_identities_are_kept_from_release_to_release():
    row = lr.sweep(lr.Scenario(nodes=30), lr.Gateway(), runs=1).iloc[0]
    assert (row.scenario_id, row.gateway_id) == ("s0525e657564f", "g666033f0c73d")
    assert lr.sweep(PAPER, lr.Gateway(), runs=1).scenario_id[0] == row.scenario_id  # the defaults, spelt out


def extended(kind, default):
    """The class as a later release might have it, with one more setting."""
    extra = [("guard_s", float | None, field(default=default))]
    later = make_dataclass(kind.__name__, extra, bases=(kind,), frozen=True, kw_only=True)
    later.__module__ = kind.__module__
    return later


@pytest.mark.parametrize("default", [None, 1.5])
@pytest.mark.parametrize(
    ("kind", "column", "settings"),
    [
        (lr.Gateway, "guard_s", lambda kind, **new: kind(**new)),
        (lr.Scenario, "guard_s", lambda kind, **new: plan_of(kind(nodes=1, **new))),
        (lr.Periodic, "arrivals_guard_s", lambda kind, **new: plan_of(replace(AIR, arrivals=kind(**new)))),
        (lr.Cell, "cell_guard_s", lambda kind, **new: plan_of(replace(AIR, cell=kind(radius_km=1, **new)))),
        (lr.Satellite, "satellite_guard_s", lambda kind, **new: plan_of(replace(AIR, satellite=kind(**new)))),
    ],
)
def test_a_new_field_gets_a_column_and_changes_no_identity_at_its_default(kind, column, settings, default):
    later = extended(kind, default)
    assert described(settings(later))[1] == described(settings(kind))[1]
    assert described(settings(later, guard_s=2))[0][0][column] == 2
    assert len({described(settings(later, guard_s=guard))[1][-1] for guard in (default, 2, 3)}) == 3


def test_the_soft_decoder_of_an_earlier_release_is_another_experiment(root):
    stored = pd.read_csv(root / "tests/stored/sweep_1.1.0.csv").drop_duplicates("gateway_id")
    for place, row in enumerate(stored.itertuples()):
        today = described(lr.rebuild(stored.assign(scenario_id=None, device_class="all"), place)[1])[1][-1]
        assert (today == row.gateway_id) == (row.decoder != "soft")


SCENARIOS = [
    PAPER,
    replace(PAPER, family=OWN, grid_per="sequence", clock=lr.Slots(granularity=3, starts=99)),
    replace(PAPER, family=lr.make_family("li-fan-2l", length=40)),
    replace(AIR, data_rate=lr.DataRate("EU336", "1/2", 1), satellite=lr.Satellite(altitude_km=550, doppler=False)),
    replace(AIR, copies=2, duty_cycle=0.1, arrivals=lr.Periodic(jitter_s=2)),
    replace(AIR, arrivals=lr.Bursts(active_s=1, silent_s=3, together=True)),
    replace(AIR, arrivals=at_once(1)),
    replace(AIR, arrivals=at_once(2)),
    replace(AIR, cell=lr.Cell(radius_km=3), link=lr.Link(fading="rice"), grid_per="network", ocw_spacing_hz=2e5),
    replace(AIR, satellite=lr.Satellite(), link=lr.Link(gateway_gain_dbi={10: 3, 90: 6.5})),
    replace(AIR, satellite=lr.Satellite(), link=DISH),
    lr.Mix({"7": replace(AIR, copies=3), "1": replace(AIR, data_rate="DR9")}),
]
GATEWAYS = [lr.Gateway(), lr.Gateway(demodulators=5, early_drop=True, header_tolerance=2, rules="published")]


@pytest.fixture(scope="module")
def results():
    return lr.sweep(SCENARIOS, GATEWAYS, runs=2, workers=1)


def test_no_setting_is_missing_and_each_scenario_has_its_identity(results):
    assert saved(results).notna().all(axis=None)
    assert results.scenario_id.nunique() == len(SCENARIOS)
    assert results.arrivals.nunique() == 5


@pytest.mark.parametrize("change", [saved, lambda table: saved(lr.summarize(table)).sort_values("device_class")])
def test_a_saved_row_rebuilds_its_settings(results, change):
    table = change(results.query("run == 0 and gateway == scenario % 2"))
    for place, row in enumerate(table.itertuples()):
        scenario, gateway = lr.rebuild(table, place, using=[at_once(2), at_once(1), OWN, DISH])
        assert gateway == GATEWAYS[row.gateway]
        assert lr.simulate(scenario, gateway).equals(lr.simulate(SCENARIOS[row.scenario], gateway))


@pytest.mark.slow
def test_policies_and_recovery_are_told_apart_summarized_and_rebuilt():
    policies = ["preempt", lambda new, held: len(held), lambda new, held: 0]
    gateways = [lr.Gateway(demodulators=3, allocate="header", policy=policy) for policy in (None, *policies)]
    gateways.append(lr.Gateway(allocate="header", recover=True, missing_hops=1, miss_rate=0.01))
    summary = saved(lr.summarize(lr.sweep(replace(PAPER, nodes=400, ocws=1), gateways, runs=3)))
    assert summary.notna().all(axis=None)
    assert summary.policy.nunique() == 4
    assert summary.preempted_low[3] > 0 == summary.preempted[2]
    assert summary.recovered_low[4] > 0 == summary.recovered[0]
    assert [lr.rebuild(summary, row, using=policies)[1] for row in range(5)] == gateways


@pytest.mark.parametrize("settings", [{}, {"frequency_hz": 915e6}])
def test_a_carrier_comes_back_as_it_was_given(settings):
    scenario = replace(AIR, satellite=lr.Satellite(**settings))
    assert lr.rebuild(lr.sweep(scenario, lr.Gateway(), runs=1))[0] == scenario


@pytest.mark.slow
def test_edited_hops_and_other_radios_are_told_apart_summarized_and_rebuilt():
    edits = [lambda hops, rng, k=k: hops.assign(headers_needed=k) for k in (1, 2)]
    own = lr.Interference(rate_hz=1, duration_s=0.1, level_db=9, spread_db=2)
    links = [lr.Link(interference=each) for each in (None, "city", own)]
    scenarios = [replace(AIR, edit_hops=edit) for edit in edits]
    scenarios += [replace(AIR, cell=lr.Cell(radius_km=3), link=link) for link in links]
    summary = saved(lr.summarize(pd.concat([lr.sweep(each, lr.Gateway(), runs=2) for each in scenarios])))
    assert summary.link_interference_rate_hz[[0, 2, 4]].tolist() == [0, 0, 1]
    assert [lr.rebuild(summary, row, using=edits)[0] for row in range(5)] == scenarios


def test_a_row_rebuilds_from_sweeps_that_were_joined():
    joined = saved(pd.concat([lr.sweep(SCENARIOS[k], lr.Gateway(), runs=1) for k in (0, 4, 5)]))
    assert [lr.rebuild(joined, row)[0] for row in range(3)] == [SCENARIOS[k] for k in (0, 4, 5)]


def test_a_table_of_the_first_release_rebuilds(root):
    table = pd.read_csv(root / "tests/stored/sweep_1.csv")
    assert lr.sweep(*lr.rebuild(table, -1), runs=2, seed=1).packets[1] == table.packets.iloc[-1]


@pytest.mark.parametrize(
    ("rows", "changes", "cause"),
    [
        ("scenario == 1", {}, "hops of the family 'driver'"),
        ("scenario == 7", {}, "cannot hold the arrivals '<lambda> #"),
        ("device_class == '7'", {}, "lacks the rows of some classes"),
        ("scenario == 0", {"nodes": 31}, "do not match its scenario_id"),
        ("scenario == 0", {"demodulators": 3}, "do not match its gateway_id"),
    ],
)
def test_what_a_table_does_not_hold_is_asked_for(results, rows, changes, cause):
    with pytest.raises(ValueError, match=cause):
        lr.rebuild(results.query(rows).assign(**changes), using=at_once(1))


def test_a_function_whose_digest_has_changed_is_taken_at_its_word_only_on_request():
    scenario = replace(AIR, arrivals=at_once(1))
    table = lr.sweep(scenario, lr.Gateway(), runs=1).assign(arrivals="<lambda> #0123456789ab")
    with pytest.raises(ValueError, match="drop the columns scenario_id and gateway_id"):
        lr.rebuild(table, using=scenario)
    assert lr.rebuild(table.drop(columns=["scenario_id", "gateway_id"]), using=scenario)[0] == scenario


@pytest.mark.parametrize("grid_per", [None, "frame"])
def test_the_grids_of_a_cell_come_back_as_they_were_given(grid_per):
    scenario = replace(AIR, cell=lr.Cell(radius_km=1), grid_per=grid_per)
    results = lr.sweep(scenario, lr.Gateway(), runs=1)
    assert results.grid_per[0] == (grid_per or "network")
    assert lr.rebuild(results)[0] == scenario
