from unittest.mock import patch

import numpy as np
import pytest

import lrfhss_core as lr
from lrfhss_core.studies.recovery_families import uneven_families


@pytest.mark.parametrize(("hops", "headers", "size", "positions"), [(34, 3, 384, 35), (2, 0, 1, 3), (41, 4, 512, 86)])
def test_every_family_fits_the_frame_and_the_grid_and_never_stays(hops, headers, size, positions):
    tables = np.array(list(uneven_families(hops, headers, size, positions, np.random.default_rng(0).random)))
    assert tables.shape[1:] == (size, hops)
    assert 0 <= tables.min() <= tables.max() < positions
    assert np.diff(tables).all()


@pytest.mark.slow
def test_under_heavy_load_a_design_for_recovery_beats_the_driver():
    """Only the first round of the search, with no family of the evolved kind."""
    scenario, gateway = lr.Scenario(nodes=900, ocws=1), lr.Gateway(allocate="header", recover=True)
    with patch("lrfhss_core.studies.design._ROUNDS", [(0, 1)]):
        family = lr.design_family(scenario, gateway)
    results = lr.sweep([scenario, lr.Scenario(nodes=900, ocws=1, family=family)], gateway, runs=5, workers=1)
    driver, designed = results.groupby("scenario").packets.mean()
    assert designed > 2 * driver
