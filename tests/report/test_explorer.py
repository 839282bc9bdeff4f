"""The explorer's widgets, without a browser. tests/ui tries them in JupyterLab."""

import re
from dataclasses import replace

import pytest

import lrfhss_core as lr
from lrfhss_core.report import explorer
from lrfhss_core.report.explorer import BUSY, Panel

NETWORK = lr.Scenario(nodes=8000, payload_bytes=10, ocws=1, clock=lr.Airtime())
pytestmark = pytest.mark.slow


def percentages(sentence):
    return [float(number) for number in re.findall(r"([\d.]+)%", sentence)]


@pytest.fixture
def panel():
    return Panel(NETWORK, ["DR8", "DR10"], 40, 0, ["count"])


def test_one_demodulator_serves_erlangs_share(panel):
    panel.controls["demodulators"].value = 1
    for rule in ("early_decode", "early_drop", "header_drop"):
        panel.controls[rule].value = False
    # 8,000 frames of 1.356 s in 900 s are 12 erlangs, of which one server takes a thirteenth.
    assert percentages(panel.status.value)[0] == pytest.approx(100 / 13, abs=1)


def test_a_single_device_has_a_success_rate(panel):
    panel.controls["nodes"].value = 1
    assert panel.status.value.startswith("1 device,")
    value, low, high = percentages(panel.status.value)
    assert 95 < low < value == high == 100


def test_a_move_shows_the_busy_sign_and_then_the_result(panel):
    said = []
    panel.status.observe(lambda change: said.append(change.new), "value")
    panel.controls["data_rate"].value = "DR10"
    assert said[0] == BUSY
    assert "driver, DR10" in said[1]


def test_a_redraw_leaves_nothing_of_the_picture_before(panel):
    first = bytes(panel.image.value)
    panel.controls["demodulators"].value = 2
    assert bytes(panel.image.value) != first
    panel.controls["demodulators"].value = 40
    assert bytes(panel.image.value) == first


def test_settings_that_cannot_run_hide_the_old_picture_and_say_why():
    mine = lr.Family("mine", lr.make_family("hash").hops[:20], unit="position")
    panel = Panel(replace(NETWORK, family=mine), ["DR8", "DR10"], 40, 0, ["count"])
    assert "mine, DR8" in panel.status.value
    panel.controls["data_rate"].value = "DR10"
    assert panel.status.value.startswith("Not drawn: family 'mine' is for band EU137")
    assert panel.image.layout.visibility == "hidden"
    panel.controls["family"].value = "driver"
    assert panel.image.layout.visibility == "visible"


def test_without_a_live_notebook_the_explorer_is_a_picture():
    assert explorer(NETWORK, ["DR8"], 40, 0).data.startswith(b"\x89PNG")


def test_the_link_and_the_grids_move_both_decoders():
    city = replace(NETWORK, cell=lr.Cell(radius_km=2), link=lr.Link())
    panel = Panel(city, ["DR8"], 100, 0, ["count", "soft"])

    def shares_after(**moves):
        for name, value in moves.items():
            panel.controls[name].value = value
        return percentages(panel.status.value)[::3]

    count, soft = shares_after()
    assert count == pytest.approx(100 * lr.aloha_success(replace(NETWORK, nodes=8 * 8000)), abs=5)  # one grid of 8
    assert soft > count + 10
    assert min(shares_after(grid_per="frame")) > 97
    # At -6 dBm the range in a city is about 2 km, which takes in a sixteenth of a cell of 8 km.
    assert max(shares_after(tx_power_dbm=-6, radius_km=8)) < 15
    shares_after(grid_per="network", family="li-fan-2l")  # it has no grids, and is drawn all the same
    assert "li-fan-2l" in panel.status.value
    assert panel.status.value.endswith("are packets")


def test_other_radios_can_be_turned_off():
    bursts = lr.Interference(rate_hz=2, duration_s=1, level_db=120, spread_db=0)  # on air for 86% of the time
    city = replace(NETWORK, nodes=500, cell=lr.Cell(radius_km=2), link=lr.Link(interference=bursts))
    panel = Panel(city, ["DR8"], 100, 0, ["count"])
    assert percentages(panel.status.value)[0] < 30
    panel.controls["interference"].value = "none"
    assert percentages(panel.status.value)[0] > 97
