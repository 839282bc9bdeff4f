"""The planning notebook's tables."""

import pytest

from lrfhss_core.report import planner


def test_one_device_against_a_frame_worked_out_by_hand():
    # 20 + 13 bytes at rate 1/3 are 858 coded bits in 18 fragments, with 2 guard bits each, after 3 headers of 114.
    seconds = (858 + 2 * 18 + 3 * 114) * 2.048e-3
    row = planner.one_device("EU868", 20, 4, ocws=2).loc["DR8"]
    assert row["time on air (s)"] == pytest.approx(seconds, abs=5e-4)
    assert row["duty cycle (%)"] == pytest.approx(100 * seconds / 900, abs=5e-4)
    assert row[["spectrum (kHz)", "largest payload (bytes)", "allowed"]].tolist() == [273, 50, "yes"]


@pytest.mark.parametrize(
    ("region", "payload_bytes", "per_hour", "duty_cycle", "usable"),
    [
        ("EU868", 50, 1, None, ["DR8", "DR9", "DR10", "DR11"]),
        ("EU868", 51, 1, None, ["DR9", "DR11"]),
        ("EU868", 20, 20, None, ["DR9", "DR11"]),  # 1.4% of the time at DR8, and 0.8% at DR9
        ("EU868", 20, 20, 0.1, ["DR8", "DR9", "DR10", "DR11"]),
        ("EU868", 20, 2, 0.001, ["DR9", "DR11"]),
        ("US915", 20, 2000, None, ["DR6"]),  # at DR5 a frame would last longer than the interval
        ("AU915", 20, 100, None, ["DR7"]),
    ],
)
def test_a_region_limits_the_payload_and_the_time_on_air(region, payload_bytes, per_hour, duty_cycle, usable):
    assert planner.usable_rates(planner.one_device(region, payload_bytes, per_hour, duty_cycle=duty_cycle)) == usable


@pytest.mark.parametrize(("region", "most"), [("EU868", 16), ("US915", 8), ("AU915", 8)])
def test_more_channels_than_the_region_has_are_warned_of_and_marked(region, most):
    assert set(planner.one_device(region, 20, 1, ocws=most).allowed) == {"yes"}
    with pytest.warns(UserWarning, match=f"more than the {most} channels"):
        table = planner.one_device(region, 20, 1, ocws=most + 1)
    assert set(table.allowed) == {f"only on {most} of the {most + 1} channels"}
    assert planner.usable_rates(table) == list(table.index)


def test_a_device_that_no_data_rate_allows_is_told_why():
    with pytest.raises(ValueError, match="DR7: it takes at most 50 bytes"):
        planner.usable_rates(planner.one_device("AU915", 51, 1))


def test_a_data_rate_of_another_region_is_refused():
    with pytest.raises(ValueError, match="US915 has the data_rates DR5, DR6, and not DR8"):
        planner.one_device("US915", 20, 1, data_rates=["DR8"])


def test_each_data_rate_has_its_region():
    assert [planner.region_of(rate) for rate in ("DR5", "DR7", "DR11")] == ["US915", "AU915", "EU868"]
