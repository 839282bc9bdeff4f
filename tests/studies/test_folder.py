"""Sweeps that keep their rows in a folder."""

import subprocess
import sys
import warnings
from dataclasses import replace

import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core.studies import scheduling

SETTINGS = """
scenarios = [lr.Scenario(nodes=900), lr.Mix({"b": lr.Scenario(nodes=700), "a": lr.Scenario(nodes=50, data_rate="DR9")})]
gateways = [lr.Gateway(), lr.Gateway(demodulators=50)]
"""
exec(SETTINGS, NAMES := {"lr": lr})
SCENARIOS, GATEWAYS = NAMES["scenarios"], NAMES["gateways"]


def sweep(folder, **changes):
    return lr.sweep(**{"scenarios": SCENARIOS, "gateways": GATEWAYS, "runs": 40, "workers": 1} | changes, folder=folder)


def kept(folder):
    return pd.concat(map(pd.read_csv, folder.glob("rows-*.csv")))


@pytest.fixture
def simulated(monkeypatch):
    """The runs that are simulated from now on. If `limit` is set, the batch after so many is interrupted."""

    class Runs(list):
        limit = None

    def count_runs(plan, gateways, runs, *rest):
        if done.limit is not None and len(done) >= done.limit:
            raise KeyboardInterrupt
        done.extend(runs)
        return real(plan, gateways, runs, *rest)

    done, real = Runs(), scheduling.count_runs
    monkeypatch.setattr(scheduling, "count_runs", count_runs)
    return done


@pytest.mark.slow
def test_a_sweep_that_is_killed_halfway_resumes_to_the_same_table(tmp_path, simulated):
    script = f"""
import sys, time, lrfhss_core as lr
from concurrent.futures import ThreadPoolExecutor
class Stalling(ThreadPoolExecutor):
    batches = 0
    def submit(self, function, *arguments):
        self.batches += 1
        return super().submit(function, *arguments) if self.batches <= 2 else super().submit(time.sleep, 600)
{SETTINGS}
lr.sweep(scenarios, gateways, runs=500, workers=Stalling(1), folder=sys.argv[1])
"""
    with subprocess.Popen([sys.executable, "-c", script, tmp_path]) as process:
        try:
            while len(list(tmp_path.glob("rows-*.csv"))) < 2:  # the second is written while the sweep is stalled
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.1)
        finally:
            process.kill()
    before = len(kept(tmp_path).drop_duplicates(["scenario", "run"]))
    resumed = sweep(tmp_path, runs=500)
    assert 0 < before < 1000
    assert len(simulated) == 1000 - before
    assert resumed.equals(sweep(None, runs=500))


def test_ctrl_c_loses_no_finished_run(tmp_path, simulated):
    simulated.limit = 30
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path)
    assert 30 <= len(kept(tmp_path).drop_duplicates(["scenario", "run"])) < 80
    simulated.limit = None
    assert sweep(tmp_path).equals(sweep(None))
    assert len(simulated) <= 2 * 80 + 10  # the batch that was interrupted is done again


def test_more_runs_extend_a_folder_and_fewer_only_read_it(tmp_path, simulated):
    few, more = sweep(None, runs=3), sweep(None, runs=8)
    sweep(tmp_path / "new/study", runs=5)
    simulated.clear()
    assert sweep(tmp_path / "new/study", runs=8).equals(more)
    assert sweep(tmp_path / "new/study", runs=3).equals(few)
    assert sorted(simulated) == [5, 5, 6, 6, 7, 7]
    assert sorted(lr.summarize(kept(tmp_path / "new/study")).packets) == sorted(lr.summarize(more).packets)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 1}, "seed 0, not 1"),
        ({"gateways": GATEWAYS[::-1]}, "other gateways"),
        ({"scenarios": [replace(SCENARIOS[0], family="hash"), SCENARIOS[1]]}, "other scenarios"),
    ],
)
def test_a_folder_of_other_settings_is_refused_and_left_alone(tmp_path, change, cause):
    sweep(tmp_path, runs=2)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=cause):
        sweep(tmp_path, **change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files


@pytest.mark.parametrize("end", [0, -3, -60, -400])
def test_a_file_that_was_cut_short_is_not_believed(tmp_path, end):
    expected = sweep(tmp_path, runs=2)
    file = next(tmp_path.glob("rows-*.csv"))
    file.write_bytes(file.read_bytes()[:end])
    with warnings.catch_warnings(action="ignore"):
        assert sweep(tmp_path, runs=2).equals(expected)
