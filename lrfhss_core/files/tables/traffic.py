"""Traffic as a table, with one frame a row."""

from os import PathLike

import pandas as pd

from ...sources.replay import TIME_COLUMNS
from ..text import as_path, read_bytes
from .named import Column, read_table
from .sheet import Sheet

_LIMIT_MIB = 128
_COLUMNS = {
    "start": Column("whole", low=0),
    "ocw": Column("whole", low=0),
    "sequence": Column("whole", low=0),
    "grid": Column("whole", low=0),
    "start_s": Column(low=0),
    "device_class": Column("text"),
    "elevation_deg": Column(low=-90),
    "power_db": Column(),
    "doppler_hz": Column(),
    # Stored files may use these names for something else, so `simulate` checks them when it uses them.
    "snr_db": Column(spare=True),
    "rssi_dbm": Column(spare=True),
    "offset_hz": Column(spare=True),
    "drift_hz_s": Column(spare=True),
    "device": Column("any", spare=True),
    "message": Column("any", spare=True),
    "time": Column("time", spare=True),
    "timestamp": Column("time", spare=True),
    "time_s": Column(spare=True),
    "payload_bytes": Column("whole", low=0, spare=True),
    "data_rate": Column("text", spare=True),
}


def read_traffic(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a table of frames, to replay with `simulate(..., traffic=...)`.

    Parameters
    ----------
    path
        A text table or an .xlsx workbook of up to 128 MiB, with a header and one frame a row. It needs only the
        frames' times: `start` in ticks, `start_s` in seconds, `time` or `timestamp` as dates with times of day, or
        `time_s` in seconds since any moment.

    Returns
    -------
    pandas.DataFrame
        The file's rows, in its order. The columns that `simulate` knows (docs/files.md lists them) are checked and
        get its spelling. Your own columns follow them.
    """
    path = as_path(path)
    sheet = Sheet(path, read_bytes(path, _LIMIT_MIB))
    return read_table(sheet, _COLUMNS, needed=[TIME_COLUMNS])
