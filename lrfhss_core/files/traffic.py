"""Traffic as a table, one frame a row."""

from os import PathLike

import pandas as pd

from .text_tables import Column, read_table

_COLUMNS = {
    **dict.fromkeys(("start", "ocw", "sequence", "grid"), Column("whole", low=0)),
    "start_s": Column(low=0),
    "device_class": Column("text"),
    "elevation_deg": Column(low=0),
    **dict.fromkeys(("power_db", "doppler_hz"), Column()),
    # Release 1.0.0 passed over these, so a file may use their names for something else.
    **dict.fromkeys(("snr_db", "offset_hz", "drift_hz_s"), Column(lenient=True)),
    **dict.fromkeys(("device", "message"), Column("any", lenient=True)),
    "time": Column("time", lenient=True),
    "payload_bytes": Column("whole", low=0, lenient=True),
    "data_rate": Column("text", lenient=True),
}


def read_traffic(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a table of frames, to replay with `simulate(..., traffic=...)`.

    Parameters
    ----------
    path
        A text table or an .xlsx workbook of up to 128 MiB, with a header and one frame a row. It needs only the
        frames' times: `start` in ticks, `start_s` in seconds, or `time` as dates with times of day.

    Returns
    -------
    pandas.DataFrame
        The file's rows, in its order. The columns that `simulate` knows (docs/files.md lists them) are checked and
        get its spelling. Your own columns follow them.
    """
    return read_table(path, _COLUMNS, needed=[("start", "start_s", "time")])
