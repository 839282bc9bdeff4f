"""Frames whose starts come from devices or from a user's table: the rest of their draw, and their table.

On the way they are `FRAME` records, which is the form that the channel and the compiled code take.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from .._support.checks import Array
from .._support.randomness import Streams
from ..channel.cell import distances_at
from ..channel.satellite import place
from ..plan import Plan
from ..traffic import CHOICES, MIDDLE_GRID, PINS, PLACES, stream_key


def draw_choices(plan: Plan, records: Array, given: Collection[str], seed: int, run: int) -> None:
    """Draw each frame's OCW, sequence and grid, except those that are `given`, and its place under a satellite."""
    streams = Streams(seed)
    labels = records["device_class"]
    for_ocw, for_sequence, for_grid = streams.uniform(3 * len(records), (run, 0, CHOICES)).reshape(-1, 3).T
    # The fields are integers, so each product is rounded down as it is stored.
    if "ocw" not in given:
        records["ocw"] = for_ocw * np.array([part.ocws for part in plan.classes])[labels]
    if "sequence" not in given:
        records["sequence"] = for_sequence * np.array([len(part.family.hops) for part in plan.classes])[labels]
    if "grid" not in given:
        for label, part in enumerate(plan.classes):
            if part.grid_per == "sequence":
                pins = streams.uniform(len(part.family.hops), stream_key(run, label, PINS))
                for_grid[labels == label] = pins[records["sequence"][labels == label]]
            elif part.grid_per == "network":
                for_grid[labels == label] = MIDDLE_GRID
        records["grid"] = for_grid * np.array([part.grids for part in plan.classes])[labels]
    if plan.satellite:
        place(plan.satellite, records, streams.uniform(2 * len(records), (run, 0, PLACES)))


def frames_table(plan: Plan, records: Array, own_powers: bool = False) -> pd.DataFrame:
    """The table of stage 1, with the columns that the plan's settings bring. Users see none that starts with "_"."""
    columns = {name: records[name].astype(np.int64) for name in ("start", "ocw", "sequence", "grid", "device_class")}
    if plan.satellite:
        columns |= {name: records[name] for name in ("elevation_deg", "power_db", "doppler_hz")}
    elif plan.cell:
        columns["distance_km"] = distances_at(plan.cell, records["power_db"])
        columns["power_db"] = records["power_db"]
    elif own_powers:
        columns["power_db"] = records["power_db"]
    if plan.has_snr:
        columns |= {name: records[name].astype(float) for name in ("snr_db", "offset_hz")}
        columns |= {f"_{name}": records[name] for name in ("drift_hz_s", "fading_key", "elevation_deg")}
    return pd.DataFrame(columns)
