"""Where the devices are: a table with a row for each."""

from collections.abc import Hashable
from os import PathLike

import numpy as np
import pandas as pd

from .._support import checks
from ..files.text_tables import Column, read_table

_COLUMNS = {
    "latitude_deg": Column(low=-90, high=90, aliases=("latitude", "lat", "lat_deg", "latitude_degrees")),
    "longitude_deg": Column(
        low=-180, high=360, aliases=("longitude", "lon", "lng", "long", "lon_deg", "longitude_degrees")
    ),
}


def read_places(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a table of places, one device a row.

    Parameters
    ----------
    path
        A text table or an .xlsx workbook of up to 128 MiB. Its header names a latitude (`latitude_deg`, `latitude` or
        `lat`) and a longitude (`longitude_deg`, `longitude`, `lon`, `lng` or `long`), both in decimal degrees.

    Returns
    -------
    DataFrame
        `latitude_deg` and `longitude_deg`, then the file's other columns.
    """
    return read_table(path, _COLUMNS, needed=[[name] for name in _COLUMNS])


def checked(places: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
    """A copy of the places, whose `latitude_deg` and `longitude_deg` are sure to be on the Earth."""
    if isinstance(places, str | PathLike):
        places = read_places(places)
    table = checks.instance("places", places, pd.DataFrame).copy()
    if not len(table):
        raise ValueError("places has no rows: a fleet needs at least one device")
    for name, column in _COLUMNS.items():
        found: list[Hashable] = [each for each in table if each == name]
        found = found or [each for each in table if str(each).strip().lower() in (name, *column.aliases)]
        if len(found) != 1:
            raise ValueError(f"places needs one column {name!r}, and has {len(found)} among {list(table.columns)}")
        given = table.iloc[:, list(table).index(found[0])]
        values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
        if not (good := (column.low <= values) & (values <= column.high)).all():
            row, allowed = int(good.argmin()), f"a number from {column.low:g} to {column.high:g}"
            hint = "; are latitude and longitude swapped?" * bool(name == "latitude_deg" and abs(values[row]) > 90)
            raise ValueError(checks.refusal(f"{name} in row {row} of places", allowed, given.iloc[row]) + hint)
        table = table.rename(columns={found[0]: name}).assign(**{name: values})
    return table
