"""The program that fits a site, on a table drawn from known bursts."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from benchmarks import fit_site

import lrfhss_core as lr

TRUE = lr.Interference(rate_hz=0.3, duration_s=0.9, level_db=15, spread_db=6)


@pytest.fixture(scope="module")
def site():
    """Each RSSI is 141.1 dB below the SNR, less the 6.5 dB that a commercial gateway loses."""
    rng, link, rows = np.random.default_rng(1), lr.Link.commercial(interference=TRUE), []
    for rssi_dbm, rate, size in product(range(-134, -104, 5), ("DR8", "DR9"), (15, 55)):
        scenario = lr.Scenario(nodes=1, data_rate=rate, payload_bytes=size, ocws=1, clock=lr.Airtime(), link=link)
        traffic = pd.DataFrame({"start_s": 20.0 * np.arange(3000), "snr_db": rng.normal(rssi_dbm + 134.6, 2, 3000)})
        outcome = lr.simulate(scenario, lr.Gateway(decoder="soft"), traffic=traffic, seed=99, run=len(rows)).outcome
        coding_rate = "1/3" if rate == "DR8" else "2/3"
        rows.append((f"d{-rssi_dbm}", "EU137", coding_rate, size, 3000, sum(outcome == "packet"), rssi_dbm, 2))
    columns = ["device", "band", "coding_rate", "payload_bytes", "sent", "received", "rssi_dbm", "rssi_sd_db"]
    return pd.DataFrame(rows, columns=columns)


def saved(table, folder, **options):
    table.to_csv(folder / "site.csv", index=False, **options)
    return str(folder / "site.csv")


def test_the_fit_finds_the_bursts_that_made_the_table(site, tmp_path):
    table = fit_site.read_site(saved(site, tmp_path))
    found = fit_site.fit(table, lr.Link.commercial(), 1000, 0)
    assert (found.rate_hz, found.duration_s) == pytest.approx((0.3, 0.9), rel=0.35)
    assert (found.level_db, found.spread_db) == pytest.approx((15, 6), abs=2)
    predicted = fit_site.judged(table, lr.Link.commercial(interference=found), 1000, 0)
    assert (predicted - table.share).abs().mean() < 0.01


@pytest.mark.slow
def test_the_command_prints_the_same_fit_for_the_same_seed(site, tmp_path, capsys):
    printed = []
    for options in ({}, {"sep": ";", "encoding": "utf-16"}):
        fit_site.main([saved(site[site.payload_bytes == 15], tmp_path, **options), "--frames", "100"])
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
    assert printed[0].startswith("lr.Interference(rate_hz=")


def test_city_is_judged_as_it_stands(site, tmp_path, capsys):
    # So strong a link loses nothing to the city's bursts, so a table that received half is off by a half.
    strong = site[:8].assign(rssi_dbm=-40, received=1500)
    fit_site.main([saved(strong, tmp_path), "--city", "--frames", "100"])
    assert capsys.readouterr().out.startswith("Too hopeful on average by 0.500")


def test_a_link_takes_the_rssi_of_its_most_robust_frames(site, tmp_path):
    robust = (site.coding_rate == "1/3") & (site.payload_bytes == 15)
    table = site.assign(rssi_dbm=site.rssi_dbm.where(robust, -90), rssi_sd_db=site.rssi_sd_db.where(robust))[::-1]
    read = fit_site.read_site(saved(table, tmp_path))
    assert read.rssi_dbm.tolist() == site.rssi_dbm[::-1].tolist()
    assert set(read.rssi_sd_db) == {2}


def test_lorawans_bytes_are_added_and_lora_is_left_out(site, tmp_path):
    table = site.rename(columns={"payload_bytes": "message_bytes"}).assign(modulation="LR-FHSS")
    table = pd.concat(
        [table[:1].assign(modulation="LoRa", band="SF7", coding_rate="4/5"), table.query("message_bytes < 20")]
    )
    assert fit_site.read_site(saved(table, tmp_path)).payload_bytes.tolist() == [28] * 12


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda table: table.drop(columns="sent"), "a header with sent"),
        (lambda table: table.drop(columns="rssi_sd_db"), "rssi_sd_db"),
        (lambda table: table.assign(rssi_dbm=120), "rssi_dbm"),
        (lambda table: table.assign(rssi_dbm=table.rssi_dbm.mask(table.device == "d129")), "row 5 .* no rssi_dbm"),
        (lambda table: table.assign(received=3001), "row 1 .* 3001 received"),
        (lambda table: table.assign(coding_rate="4/5"), "row 1 .*coding_rate"),
        (lambda table: table.assign(payload_bytes=200), "row 1 .*payload_bytes"),
        (lambda table: table[:3], "at least 8 rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(site, tmp_path, spoil, cause):
    with pytest.raises(ValueError, match=cause):
        fit_site.read_site(saved(spoil(site), tmp_path))
