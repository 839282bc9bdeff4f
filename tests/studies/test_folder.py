"""Sweeps that keep their rows in a folder."""

import shutil
import subprocess
import sys
import warnings
from dataclasses import replace

import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core._engine import scheduling
from lrfhss_core.studies import folder_files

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
    ("change", "new_runs"),
    [
        ({"scenarios": SCENARIOS[::-1], "gateways": GATEWAYS[::-1]}, 0),
        ({"scenarios": SCENARIOS[1:] * 2, "gateways": GATEWAYS[1]}, 0),
        ({"seed": 2**100}, 4),
        ({"scenarios": [replace(SCENARIOS[0], family="hash"), SCENARIOS[1]]}, 2),
        ({"scenarios": [lr.Scenario(nodes=9, copies=2, clock=lr.Airtime()), *SCENARIOS]}, 2),
        ({"gateways": [GATEWAYS[0], lr.Gateway(demodulators=9), GATEWAYS[1]]}, 4),
    ],
)
def test_only_the_rows_that_a_folder_lacks_are_simulated(tmp_path, simulated, monkeypatch, change, new_runs):
    sweep(tmp_path, runs=2)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(lr, "__version__", "9.9.9")
    expected = sweep(None, runs=2, **change)
    simulated.clear()
    for _ in range(2):
        assert sweep(tmp_path, runs=2, **change).equals(expected)
        assert len(simulated) == new_runs
    assert {path: path.read_bytes() for path in files} == files


def test_a_folder_of_an_earlier_release_goes_on_but_for_corrected_results(root, tmp_path, simulated):
    folder = shutil.copytree(root / "tests/stored/study_1.1.0", tmp_path / "study")
    stored = kept(folder)
    scenarios = [lr.rebuild(stored, row)[0] for row in range(len(stored))]
    results = lr.sweep(scenarios, lr.Gateway(), runs=1, seed=5, workers=1, folder=folder)
    assert len(simulated) == 8  # six to check the stored rows, and two whose results were corrected
    assert len(kept(folder)) == 8 + 2
    assert results.equals(lr.sweep(scenarios, lr.Gateway(), runs=1, seed=5))
    assert lr.summarize(pd.concat([stored, results.assign(seed=6)])).runs.tolist() == [2] * 6 + [1] * 4


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "rows-1.csv").write_bytes(b"\xff\x00")
    with pytest.warns(UserWarning, match="rows-1.csv is damaged"):
        sweep(tmp_path, runs=1)


@pytest.mark.parametrize("end", [0, -3, -12, -60, -400])
def test_a_file_that_was_cut_short_is_not_believed(tmp_path, end):
    expected = sweep(tmp_path, runs=2)
    file = next(tmp_path.glob("rows-*.csv"))
    file.write_bytes(file.read_bytes()[:end])
    with warnings.catch_warnings(action="ignore"):
        assert sweep(tmp_path, runs=2).equals(expected)


def test_rows_are_used_only_while_a_function_behaves_as_it_did(tmp_path, simulated):
    """No digest of the function's code can see the file that it reads."""
    setting = tmp_path / "needed.txt"
    scenario = lr.Scenario(nodes=1000, edit_hops=lambda hops, rng: hops.assign(headers_needed=int(setting.read_text())))
    packets = {}
    for needed, runs_done in [("1", 4), ("3", 1 + 4), ("1", 1), ("3", 1)]:
        setting.write_text(needed)
        simulated.clear()
        results = sweep(tmp_path / "study", scenarios=scenario, gateways=lr.Gateway(), runs=4)
        assert len(simulated) == runs_done
        assert results.equals(sweep(None, scenarios=scenario, gateways=lr.Gateway(), runs=4))
        packets[needed] = results.packets.sum()
    assert packets["1"] > 2 * packets["3"]
    assert len(kept(tmp_path / "study")) == 8


@pytest.mark.parametrize(("harm", "runs_done"), [(0, 2), (1, 2 + 10)])
def test_rows_from_another_source_are_checked(tmp_path, simulated, monkeypatch, harm, runs_done):
    expected = sweep(tmp_path, runs=5)
    for file in tmp_path.iterdir():
        rows = pd.read_csv(file)
        rows.assign(packets=rows.packets - harm).to_csv(file, index=False)
    monkeypatch.setattr(folder_files, "source_digest", lambda: "edited")
    simulated.clear()
    assert sweep(tmp_path, runs=5).equals(expected)
    assert len(simulated) == runs_done


def test_a_name_like_a_formula_stays_text(tmp_path, simulated):
    mix = lr.Mix({"=1+1": lr.Scenario(nodes=30), "'=1+1": lr.Scenario(nodes=50)})
    first, resumed = (sweep(tmp_path, scenarios=mix, runs=1) for _ in range(2))
    assert set(kept(tmp_path).device_class) == {"'=1+1", "''=1+1"}
    assert resumed.equals(first)
    assert len(simulated) == 1
    assert lr.rebuild(kept(tmp_path))[0].classes.keys() == mix.classes.keys()
