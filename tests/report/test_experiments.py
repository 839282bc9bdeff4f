import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core import report


def test_a_steady_state_keeps_the_frames_a_second():
    burst = lr.Scenario(nodes=1000)
    scenarios = [burst, report.steady_state(burst), report.steady_state(burst, real_clock=True)]
    results = report.sweep_named(scenarios, {"plain": lr.Gateway()}, runs=1)
    assert results.load.tolist() == [1000] * 3
    assert results.sent.tolist() == pytest.approx([1000] * 3, rel=0.02)


@pytest.mark.parametrize("real_clock", [False, True])
def test_a_steady_state_keeps_a_real_clocks_interval(real_clock):
    steady = report.steady_state(lr.Scenario(nodes=1000, clock=lr.Airtime(interval_s=900)), real_clock, bursts=2)
    assert len(lr.simulate(steady)) / 7200 == pytest.approx(1000 / 900, rel=0.05)


def test_joined_sweeps_keep_their_labels():
    cases = [(500, "one", 1), (500, "many", 1000), (900, "many", 1000)]
    sweeps = [
        report.sweep_named([lr.Scenario(nodes=nodes)], {name: lr.Gateway(demodulators=size)}, runs=3).assign(site=name)
        for nodes, name, size in cases
    ]
    summary = report.summarize_named(pd.concat(sweeps), "packets", "receiver", "site")
    assert summary[["load", "receiver", "site"]].to_numpy().tolist() == [
        [nodes, name, name] for nodes, name, _ in cases
    ]
    assert summary.packets.tolist() == pytest.approx([each.packets.mean() for each in sweeps])


def test_a_longer_run_has_the_interval_of_the_frames_that_it_counted():
    steady = report.steady_state(lr.Scenario(nodes=20), bursts=10)
    named = report.summarize_named(report.sweep_named([steady], {"": lr.Gateway()}, runs=3), "packets")
    whole = lr.summarize(lr.sweep(steady, lr.Gateway(), runs=3))
    assert 10 * named.iloc[0, 1:].to_numpy() == pytest.approx(whole[named.columns[1:]].iloc[0].to_numpy())


def test_a_users_family_is_compared_on_a_grid_for_each_frame():
    def grids(families, **more):
        p = report.parameters(families=families, family_unit=None, data_rates="DR8", nodes=10, **more)
        return [scenario.grid_per for scenario in report.paper_scenarios(p)]

    own = lr.Family("mine", lr.make_family("hash", length=34).hops[:34], unit="position")
    assert grids("driver") == ["sequence"]
    assert grids([own]) == ["frame"] * 3
    assert grids([own], grid_per="sequence") == ["sequence"] * 3


def test_the_load_counts_every_copy():
    scenarios = [lr.Scenario(nodes=1000, clock=lr.Airtime(interval_s=116.736, duration_s=60), copies=n) for n in (1, 3)]
    assert report.sweep_named(scenarios, {"": lr.Gateway()}, runs=1).load.tolist() == [100, 300]


def test_a_storm_has_no_steady_state():
    storm = lr.Scenario(nodes=10, clock=lr.Airtime(), arrivals=lr.AlarmStorm(at_s=5, spread_s=5))
    with pytest.raises(ValueError, match="happens once"):
        report.steady_state(storm)
