"""How long the explorer of notebook 10 takes to redraw, from a control's move to the finished PNG."""

import statistics
import time

import lrfhss_core as lr
from lrfhss_core.report.explorer import Panel

# As in the notebook at its defaults.
NETWORK = lr.Scenario(
    nodes=16_000,
    payload_bytes=33,
    ocws=1,
    grid_per="network",
    clock=lr.Airtime(),
    satellite=lr.Satellite(),
    link=lr.Link(device_gain_dbi=2, gateway_gain_dbi=6),
)
DECODERS = ["count", "soft"]
# No value comes twice, so that no redraw is answered from memory.
MOVES = {
    "nodes": [1, 4000, 12_000, 20_000, 32_000, 48_000],
    "demodulators": [10, 20, 60, 80, 120],
    "tx_power_dbm": [10, 12, 16, 18, 20],
    "data_rate": ["DR9", "DR10", "DR11"],
}


def main():
    for name, values in MOVES.items():
        panel, times = Panel(NETWORK, ["DR8", "DR9", "DR10", "DR11"], 40, 0, DECODERS), []
        for value in values:
            wall, cpu = time.perf_counter(), time.process_time()
            panel.controls[name].value = value
            times.append((time.perf_counter() - wall, time.process_time() - cpu))
            assert panel.status.value.endswith("are packets"), panel.status.value
        walls, cpus = zip(*times, strict=True)
        print(
            f"The explorer's redraw after a move of {name}: {statistics.median(walls):.2f} s "
            f"({min(walls):.2f} to {max(walls):.2f}), {statistics.median(cpus):.2f} s of CPU time"
        )


if __name__ == "__main__":
    main()
