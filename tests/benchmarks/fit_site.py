"""Fit an `Interference` to the frames that one lightly loaded gateway received.

    python tests/benchmarks/fit_site.py site.csv            the fit and its errors
    python tests/benchmarks/fit_site.py site.csv --check    also errors on rows left out, and fits that are as good
    python tests/benchmarks/fit_site.py site.csv --city     no fit, but the errors of interference="city" as it stands

The table is text or .xlsx, with a row for each link and kind of frame. Its columns are:

    sent, received           counts of frames
    rssi_dbm, rssi_sd_db     the mean and the standard deviation of the received frames' RSSI
    band, coding_rate        such as EU137 and 1/3. Frames have three headers at rate 1/3, and otherwise two
    payload_bytes            the radio's payload; or message_bytes, the application's, to which LoRaWAN adds 13
    device, tx_power_dbm     optional. Rows with the same device, power and band are one link
    modulation               optional. Rows that say LoRa are left out

Weak frames go unheard, which raises the mean RSSI of the rest. So all rows of a link take the RSSI of its most robust
frames, and the others may leave it empty. The receiver is the soft decoder behind `Link.commercial()`, and frames do
not collide. The links should range from strong ones to ones that lose a third of their frames or more.
"""

import argparse
from dataclasses import asdict, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression, least_squares
from scipy.stats import norm

import lrfhss_core as lr
from lrfhss_core._support import checks
from lrfhss_core.files.tables import Column, Sheet, read_table
from lrfhss_core.files.text import read_bytes

RSSI = {"rssi_dbm": (-160, -20), "rssi_sd_db": (0, 25)}  # with their limits
COLUMNS = {
    **dict.fromkeys(("sent", "received", "payload_bytes", "message_bytes"), Column("whole", low=0)),
    **dict.fromkeys(("band", "coding_rate", "device", "modulation"), Column("text")),
    **dict.fromkeys(RSSI, Column(spare=True)),
    "tx_power_dbm": Column(),
}
NEEDED = [("sent",), ("received",), ("band",), ("coding_rate",), ("payload_bytes", "message_bytes")]
# The search moves in log2 of the rate and of the duration, and in the level and the spread over 5 dB.
STEP = 0.3  # in those units
START, LOWEST, HIGHEST = np.array([0, -2, 1, 2.0]), np.array([-6, -6, -6, STEP]), np.array([4, 2, 12, 5.5])
MISFIT = 0.02  # links differ by about this share in ways that no model of the site can know


def read_site(path):
    """The rows to fit: the table's own, with `payload_bytes`, the `share` received and the RSSI of their link."""
    table = read_table(Sheet(Path(path), read_bytes(Path(path), 16)), COLUMNS, NEEDED)
    if "modulation" in table:
        table = table[table.modulation.str.lower() != "lora"]
    if len(table) < 8:
        raise ValueError(f"four numbers need at least 8 rows of LR-FHSS frames, and {path} has {len(table)}")
    if "payload_bytes" not in table:
        table = table.assign(payload_bytes=table.message_bytes + 13)
    rates = []
    for row in table.itertuples():
        try:
            rates.append(_data_rate(row))
        except ValueError as error:
            raise ValueError(f"{path}, row {row.Index + 1} below the header: {error}") from None
    table = table.assign(
        band=[rate.band.name for rate in rates],
        coding_rate=[rate.coding_rate for rate in rates],
        share=table.received / table.sent,
    )
    return table.assign(**_strengths(table, path)).reset_index(drop=True)


def rate_of(band, coding_rate):
    return lr.DataRate(band, coding_rate, 3 if lr.DataRate(band, coding_rate, 2).coding_rate == "1/3" else 2)


def _data_rate(row):
    if not 0 < row.sent >= row.received:
        raise ValueError(f"sent must be at least 1 and at least received, not {row.sent} with {row.received} received")
    rate = rate_of(row.band, row.coding_rate)
    lr.time_on_air(row.payload_bytes, rate)  # refuses a payload that does not fit
    return rate


def _strengths(table, path):
    """Each row's RSSI, which is that of the most robust frames on its link."""
    for name, (low, high) in RSSI.items():
        if name not in table or table[name].dtype.kind not in "if" or not table[name].dropna().between(low, high).all():
            raise ValueError(f"{path} needs a column {name}, whose cells are empty or numbers from {low} to {high}")
    robust = table.assign(order=table.coding_rate.map(Fraction)).sort_values(["order", "payload_bytes"], kind="stable")
    link = robust.filter(["device", "tx_power_dbm", "band"]) if "device" in table else robust.index.to_frame()
    found = robust[list(RSSI)].groupby([link[name] for name in link]).transform("first")
    if len(unheard := found.index[found.isna().any(axis="columns")]):
        raise ValueError(f"{path}, row {unheard.min() + 1} below the header: its link has no rssi_dbm or rssi_sd_db")
    return found


def predict(table, link, frames, seed):
    """The share of each row's frames that the soft decoder delivers, from so many lone frames a row."""
    # Frames lie a fixed number of bursts apart. Each then keeps its bursts as the rate moves, and the search is smooth.
    apart_s = 200 / (link.interference.rate_hz if link.interference else 1)
    shares, quantiles = pd.Series(np.nan, table.index), norm.ppf((np.arange(frames) + 0.5) / frames)
    for run, ((coding_rate, size), rows) in enumerate(table.groupby(["coding_rate", "payload_bytes"])):
        rssi_dbm = (rows.rssi_dbm.to_numpy()[:, None] + np.outer(rows.rssi_sd_db, quantiles)).ravel()
        traffic = pd.DataFrame({"start_s": apart_s * np.arange(len(rssi_dbm)), "rssi_dbm": np.sort(rssi_dbm)})
        rate = rate_of("EU137", coding_rate)  # a lone frame fares alike on every band
        scenario = lr.Scenario(nodes=1, data_rate=rate, payload_bytes=size, ocws=1, clock=lr.Airtime(), link=link)
        results = lr.simulate(scenario, lr.Gateway(decoder="soft"), traffic=traffic, seed=seed, run=run)
        # Delivery rises with the RSSI, so one rising curve lets each row draw on the frames of the others.
        curve = isotonic_regression(results.outcome == "packet").x
        shares[rows.index] = curve[rssi_dbm.argsort().argsort()].reshape(len(rows), frames).mean(1)
    return shares


def bursts_at(x):
    return lr.Interference(rate_hz=2 ** x[0], duration_s=2 ** x[1], level_db=5 * x[2], spread_db=5 * x[3])


def fit(table, link, frames, seed, duration_s=None):
    """The bursts that explain the table best, with the duration held if it is given."""
    start, free = START.copy(), [0, 2, 3] if duration_s else [0, 1, 2, 3]
    if duration_s:
        start[:2] = np.log2([np.clip(0.25 / duration_s, 1 / 32, 8), duration_s])
    smoothed = (table.received + 1) / (table.sent + 2)
    scale = np.sqrt(smoothed * (1 - smoothed) / table.sent + MISFIT**2)

    def moved(values):
        x = start.copy()
        x[free] = values
        return bursts_at(x)

    def errors(values):
        return (predict(table, replace(link, interference=moved(values)), frames, seed) - table.share) / scale

    def slopes(values):  # over long steps, since the errors move by whole frames
        steps = STEP * np.eye(len(free))
        return np.column_stack([(errors(values + step) - errors(values - step)) / (2 * STEP) for step in steps])

    bounds = LOWEST[free], HIGHEST[free]
    # soft_l1 keeps one odd link from pulling the fit.
    found = least_squares(errors, start[free], slopes, bounds, loss="soft_l1", ftol=3e-3, xtol=1e-2, max_nfev=15)
    return moved(found.x)


def left_out(table, link, frames, seed, column):
    """Each row's predicted share, from a fit that has seen no row with the same value in the column."""
    shares = pd.Series(np.nan, table.index)
    for _, rows in table.groupby(column):
        bursts = fit(table.drop(rows.index), link, frames, seed)
        shares[rows.index] = judged(table, replace(link, interference=bursts), frames, seed)[rows.index]
    return shares


def judged(table, link, frames, seed):
    """A prediction from more frames than the fit had, and from other bursts."""
    return predict(table, link, 4 * frames, seed + 1)


def trade_offs(table, link, frames, seed, best):
    """The best fits with shorter and longer bursts, and what each predicts for 100 bytes at rate 5/6 on these links."""
    rows, fragile = [], table.assign(coding_rate="5/6", payload_bytes=100)
    for factor in (1 / 4, 1 / 2, 1, 2, 4):
        bursts = best if factor == 1 else fit(table, link, frames, seed, min(factor * best.duration_s, 4))
        there = replace(link, interference=bursts)
        error = (judged(table, there, frames, seed) - table.share).abs().mean()
        rows.append(asdict(bursts) | {"error": error, "5/6, 100 bytes": predict(fragile, there, frames, seed).mean()})
    return pd.DataFrame(rows)


def simpler(table, link, frames, seed):
    """The mean error without bursts: as the link is, with the loss that fits best, and with fading."""
    links = {"no bursts": link, "Rayleigh fading": replace(link, fading="rayleigh")}
    lossy = {f"{db:g} dB more loss": replace(link, loss_db=link.loss_db + db) for db in np.arange(0.5, 10.1, 0.5)}
    errors = {name: (predict(table, each, frames, seed) - table.share).abs().mean() for name, each in lossy.items()}
    best = min(errors, key=errors.get)
    links[best] = lossy[best]
    return {name: (judged(table, each, frames, seed) - table.share).abs().mean() for name, each in links.items()}


def print_errors(table, link, frames, seed, bursts):
    off = judged(table, replace(link, interference=bursts), frames, seed) - table.share
    print(f"Too hopeful on average by {off.mean():.3f}, and row by row by {off.min():.3f} to {off.max():.3f}")
    print(f"Mean error in the share delivered, over {len(table)} rows: {off.abs().mean():.3f}")
    for name, error in simpler(table, link, frames, seed).items():
        print(f"  {name}: {error:.3f}")
    errors = table.assign(error=off.abs(), too_hopeful_by=off)
    for by in (["coding_rate", "payload_bytes"], ["band"], ["device"]):
        if by[0] in table:
            print(f"\n{errors.groupby(by)[['error', 'too_hopeful_by']].mean().round(3).to_string()}")


def report(table, link, frames, seed, check):
    best = fit(table, link, frames, seed)
    print(f"lr.Interference({', '.join(f'{name}={value:.3g}' for name, value in asdict(best).items())})\n")
    print_errors(table, link, frames, seed, best)
    if not check:
        return
    print("\nMean error on rows that the fit has not seen:")
    for column in table.filter(["device", "band", "coding_rate", "payload_bytes"]):
        if 1 < table[column].nunique() <= 12:
            error = (left_out(table, link, frames, seed, column) - table.share).abs().mean()
            print(f"  each {column} left out in turn: {error:.3f}")
        else:
            print(f"  {column} is not checked: that takes 2 to 12 values, and it has {table[column].nunique()}")
    print(f"\nWith the duration held:\n{trade_offs(table, link, frames, seed, best).round(3).to_string(index=False)}")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", help="the path of the table")
    task = parser.add_mutually_exclusive_group()
    task.add_argument("--check", action="store_true", help="takes about ten times as long")
    task.add_argument("--city", action="store_true", help='judge interference="city" on the table, and fit nothing')
    parser.add_argument("--noise-figure-db", type=float, default=6, help="the gateway's, by default 6")
    parser.add_argument("--frames", type=int, default=1000, help="simulated for each row, by default 1000")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args(arguments)
    try:
        link = lr.Link.commercial(noise_figure_db=given.noise_figure_db)
        frames = checks.integer("--frames", given.frames, 100, 100_000)
        table = read_site(given.table)
        seed = checks.seed(given.seed)
        if given.city:
            print_errors(table, link, frames, seed, "city")
        else:
            report(table, link, frames, seed, given.check)
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
