"""A fleet's settings."""

import pandas as pd
import pytest

from lrfhss_core.deployment.fleet import Fleet, scenario_of


@pytest.mark.parametrize(("family", "grid_per"), [("hash", "network"), ("li-fan-2l", "frame")])
def test_a_fleet_takes_any_family_by_name(family, grid_per):
    farm = pd.DataFrame({"latitude_deg": [50], "longitude_deg": [10]})
    fleet = Fleet(farm, region="EU868", data_rate="DR8", message_bytes=10, interval_s=900, family=family)
    assert scenario_of(fleet).grid_per == grid_per
