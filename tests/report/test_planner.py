"""The planning notebook's tables, from its own cells."""

from dataclasses import replace

import pytest

import lrfhss_core as lr

NETWORK = lr.Scenario(nodes=1, payload_bytes=33, ocws=1, clock=lr.Airtime())
QUICK = {"success": 0.9, "precision": 0.1, "data_rates": "DR8", "decoder": "count", "gateway_site": "ground"}


@pytest.fixture
def run(notebook):
    """Runs the notebook up to the cell with the id `last`, and gives its variables."""
    return lambda last, **parameters: notebook("10", **parameters).run_up_to(last)


def test_one_device_against_a_frame_worked_out_by_hand(run):
    # 20 + 13 bytes at rate 1/3 are 858 coded bits in 18 fragments, with 2 guard bits each, after 3 headers of 114.
    seconds = (858 + 2 * 18 + 3 * 114) * 2.048e-3
    row = run("rates", ocws=2).device.loc["DR8"]
    assert row["time on air (s)"] == pytest.approx(seconds, abs=5e-4)
    assert row["duty cycle (%)"] == pytest.approx(100 * seconds / 900, abs=5e-4)
    assert row[["spectrum (kHz)", "largest payload (bytes)", "allowed"]].tolist() == [273, 50, "yes"]


@pytest.mark.parametrize(
    ("region", "payload_bytes", "per_hour", "duty_cycle", "usable"),
    [
        ("EU868", 50, 1, None, ["DR8", "DR9", "DR10", "DR11"]),
        ("EU868", 51, 1, None, ["DR9", "DR11"]),
        ("EU868", 20, 20, None, ["DR9", "DR11"]),  # 1.4% of the time at DR8, and 0.8% at DR9
        ("EU868", 20, 20, 0.1, ["DR8", "DR9", "DR11"]),  # the sub-band with 10% has 250 kHz, and DR10 takes 336
        ("EU868", 20, 2, 0.001, ["DR9", "DR11"]),
        ("US915", 20, 2000, None, ["DR6"]),  # at DR5 a frame would last longer than the interval
        ("AU915", 20, 100, None, ["DR7"]),
    ],
)
def test_a_region_limits_the_payload_and_the_time_on_air(run, region, payload_bytes, per_hour, duty_cycle, usable):
    sending = {"payload_bytes": payload_bytes, "messages_per_hour": per_hour, "duty_cycle": duty_cycle}
    assert run("rates", region=region, **sending).allowed_rates == usable


@pytest.mark.parametrize(("region", "most"), [("EU868", 16), ("US915", 8), ("AU915", 8)])
def test_more_channels_than_the_region_has_are_refused(run, region, most):
    assert run("rates", region=region, ocws=most).device.allowed.iloc[0] == "yes"
    with pytest.raises(ValueError, match=f"ocws in {region} must be a whole number from 1 to {most}"):
        run("rates", region=region, ocws=most + 1)


def test_the_sub_bands_limit_the_wide_channels(run):
    # Of those that allow 1%, 865 to 868 MHz holds eight OCWs of 336 kHz, and 868 to 868.6 MHz one.
    assert run("rates", ocws=9).allowed_rates == ["DR8", "DR9", "DR10", "DR11"]
    assert run("rates", ocws=10).allowed_rates == ["DR8", "DR9"]


@pytest.mark.parametrize(
    ("parameters", "said"),
    [
        ({"region": "AU915", "payload_bytes": 51}, "DR7: it takes at most 50 bytes"),
        ({"region": "US915", "data_rates": "DR8"}, "US915 has the data_rates DR5, DR6, and not DR8"),
        ({"payload_bytes": -1}, "payload_bytes must be"),
        ({"messages_per_hour": 0}, "messages_per_hour must be"),
        ({"duty_cycle": 0.5}, "duty_cycle must be from 0 to 0.1"),
        ({"grid_per": "fram"}, "grid_per"),
    ],
)
def test_a_device_that_cannot_send_is_told_why(run, parameters, said):
    with pytest.raises(ValueError, match=said):
        run("grids", **parameters)


@pytest.mark.slow
def test_options_find_erlangs_load_and_name_what_limits_each(run):
    cells = run("option", radius_km=1, interference=None, grid_per="frame", **QUICK)
    one, many = (cells.option(cells.network, "DR8", pool, "plain", "count") for pool in (1, 1000))
    # One server loses a tenth of its calls at a ninth of an erlang: 2.531 s in every 900 s from each of 39.5 devices.
    assert one["devices"] == pytest.approx(39.5, rel=0.15)
    assert lr.aloha_success(replace(NETWORK, nodes=many["devices"])) == pytest.approx(0.9, abs=0.04)
    assert [one["most are lost to"], many["most are lost to"]] == ["no demodulator", "collisions"]


@pytest.mark.slow
def test_losses_to_other_radios_are_not_called_collisions(run):
    bursts = {"rate_hz": 0.05, "duration_s": 10, "level_db": 120, "spread_db": 0}  # on air for 39% of the time
    cells = run("option", radius_km=1, interference=bursts, **QUICK)
    row = cells.option(cells.network, "DR8", 10, "plain", "count")
    assert (row["devices_high"], row["most are lost to"]) == (0, "other radios")


@pytest.mark.slow
def test_an_option_out_of_range_is_drawn_with_no_device_and_under_its_own_target(notebook):
    planner = notebook("10", radius_km=50, interference=None, **QUICK)
    cells = planner.run_up_to("options-figure")
    assert cells.options.iloc[0, 4:8].tolist() == [0, 0, 0, "a weak signal"]
    assert [text.get_text() for text in cells.grid.ax.texts] == ["0"] * 3
    cells.p.success = 0.5
    assert planner.run("options-figure").grid.ax.get_xlabel() == "devices at 90% success"


@pytest.mark.parametrize(
    ("family", "rates", "grid_per", "said"),
    [
        ("driver", ["DR8", "DR10"], "network", ""),
        ("li-fan-2l", ["DR8", "DR10"], "frame", "has no grids"),
        ("li-fan-2l-4x", ["DR8"], "frame", "leaves out DR10"),
        (lr.Family("mine", lr.make_family("hash").hops[:9], unit="position"), ["DR8"], "network", "leaves out DR10"),
    ],
)
def test_a_family_keeps_the_rates_and_grids_that_it_fits(notebook, family, rates, grid_per, said):
    planner = notebook("10", families=family, data_rates="DR8,DR10")
    cells = planner.run_up_to("grids")
    assert (cells.rates, cells.network.grid_per) == (rates, grid_per)
    printed = planner.shown["cell-18"] + planner.shown["grids"]
    assert said in printed if said else not printed
