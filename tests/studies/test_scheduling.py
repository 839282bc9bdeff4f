"""Sweeps on threads, processes and clusters; stopping one; and its memory."""

import math
import multiprocessing
import os
import select
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace

import numba
import numpy as np
import pytest
from distributed import Client, LocalCluster

import lrfhss_core as lr

SCENARIOS = [lr.Scenario(nodes=nodes, family=name) for nodes in (30, 4000) for name in ("driver", "li-fan-2l")]
GATEWAYS = [lr.Gateway(), lr.Gateway(demodulators=100, early_decode=True)]


def sweep(workers, runs=40):
    return lr.sweep(SCENARIOS, GATEWAYS, runs=runs, seed=2, workers=workers)


@pytest.mark.slow
def test_rows_do_not_depend_on_the_workers_or_on_the_rest_of_the_sweep():
    expected = sweep(1)
    assert sweep(None).equals(expected)
    assert sweep(5).equals(expected)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert sweep(pool).equals(expected)
        assert pool.submit(abs, -1).result() == 1  # it is left running
    alone = lr.sweep(SCENARIOS[3], GATEWAYS[1], runs=3, seed=2)
    assert alone.packets.tolist() == expected.query("scenario == 3 and gateway == 1").packets.tolist()[:3]


class LosingAWorker(Executor):
    """Passes batches on to a cluster, and kills one of its workers when half of them are done."""

    def __init__(self, client):
        self.executor, self.victim = client.get_executor(), next(iter(client.run(os.getpid).values()))
        self.futures, self.unfinished_at_the_loss = [], 0

    def submit(self, function, *arguments):
        self.futures.append(self.executor.submit(function, *arguments))
        self.futures[-1].add_done_callback(self.strike)
        return self.futures[-1]

    def strike(self, _):
        unfinished = sum(not future.done() for future in self.futures)
        if not self.unfinished_at_the_loss and 0 < unfinished <= len(self.futures) // 2:
            self.unfinished_at_the_loss = unfinished
            os.kill(self.victim, signal.SIGKILL)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_users_functions_reach_a_dask_cluster(client):
    moment_s, reserve = 3.0, 2

    def law(rng, devices, interval_s, duration_s):
        return np.arange(devices), moment_s + 5 * rng.random(devices)

    def policy(new, held):
        return len(held) if len(held) < 10 - reserve else -1

    scenario = lr.Scenario(nodes=50, arrivals=law, clock=lr.Airtime(duration_s=20))
    gateways = [lr.Gateway(demodulators=10, policy=each) for each in (policy, numba.njit(policy), lambda new, held: -1)]
    results = lr.sweep(scenario, gateways, runs=3, workers=client.get_executor())
    assert results.equals(lr.sweep(scenario, gateways, runs=3))
    plain, compiled, refusing = lr.summarize(results).packets
    assert plain == compiled > refusing == 0


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_rows(client):
    executor = LosingAWorker(client)
    results = sweep(executor, runs=1500)
    assert executor.unfinished_at_the_loss > 0
    assert len(executor.futures) < 100  # for 6,000 runs
    assert results.equals(sweep(None, runs=1500))


@pytest.mark.slow
def test_a_terminal_shows_progress_and_ctrl_c_stops_a_sweep_of_hours():
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    script = """
import signal, sys, lrfhss_core as lr
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    lr.sweep(lr.Scenario(nodes=10**6, clock=lr.Airtime(duration_s=1e7)), lr.Gateway())
except KeyboardInterrupt:
    sys.exit(130)  # Python's own status for it is lost if a thread is still compiling
"""
    terminal, its_end = pty.openpty()
    termios.tcsetwinsize(its_end, (24, 80))
    with subprocess.Popen([sys.executable, "-c", script], stderr=its_end) as process:
        try:
            shown = b""
            while b"to go" not in shown and select.select([terminal], [], [], 120)[0]:
                shown += os.read(terminal, 1000)
            assert b"sweep:" in shown
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()


def peak_bytes(scenario, gateway, runs):
    lr.sweep(replace(scenario, nodes=1), gateway, runs=1)  # compiling is very slow while memory is traced
    tracemalloc.start()
    lr.sweep(scenario, gateway, runs=runs, workers=1)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


@pytest.mark.slow
def test_an_unbounded_window_forgets_earlier_runs():
    scenario, gateway = lr.Scenario(nodes=2000, payload_bytes=5), lr.Gateway(sic_window=math.inf)
    _, few, many = (peak_bytes(scenario, gateway, runs) for runs in (1, 64, 1000))
    assert many < 2.5 * few


@pytest.mark.parametrize("gateway", [lr.Gateway(demodulators=100), lr.Gateway(sic_window=2)])
@pytest.mark.slow
def test_memory_does_not_grow_with_the_duration(gateway):
    def peak(duration_s):
        scenario = lr.Scenario(nodes=50_000, payload_bytes=5, data_rate="DR9", clock=lr.Airtime(duration_s=duration_s))
        return peak_bytes(scenario, gateway, runs=1)

    peak(10)
    assert peak(40_000) < 2.5 * peak(2000)  # a ring may double once


@pytest.mark.parametrize(
    "call",
    [
        lambda: lr.sweep(lr.Scenario(nodes=10**12), lr.Gateway()),
        lambda: lr.sweep(lr.Scenario(nodes=1), lr.Gateway(), runs=10**13),
        lambda: lr.sweep(lr.Scenario(nodes=10**7, clock=lr.Airtime(duration_s=1e6)), lr.Gateway(sic_window=math.inf)),
        lambda: lr.simulate(lr.Scenario(nodes=10**7, clock=lr.Airtime(duration_s=1e7))),
    ],
)
def test_a_request_too_large_for_memory_is_refused(call):
    with pytest.raises(MemoryError, match=r"limit here is [\d.,]+ GiB"):
        call()


@pytest.mark.slow
def test_importing_the_core_loads_no_cluster_or_notebook_library():
    script = "import sys, lrfhss_core; print(*{'dask', 'distributed', 'matplotlib', 'IPython'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""
