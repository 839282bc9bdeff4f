"""One report of an uplink, and the parts of it that all formats share: its payload and its signal."""

import base64
import math
from dataclasses import dataclass
from typing import Any

from ...radio.regions import MAC_OVERHEAD_BYTES, PHY_OVERHEAD_BYTES
from .records import Record, first_value

JOIN_BYTES = 23
_OVERHEAD_BYTES = MAC_OVERHEAD_BYTES + PHY_OVERHEAD_BYTES  # with the port, which a frame without data may lack
_DATA_UP = (0x40, 0x80)  # the first byte of LoRaWAN's unconfirmed and confirmed data uplinks
_RSSI_KEYS = ("rssic", "rssi", "channelrssi")


@dataclass(slots=True)
class Uplink:
    """One report of an uplink. A time is that of the frame's end, in seconds since 1970."""

    time_s: float = math.nan
    tmst: float = math.nan  # the gateway's own counter, in microseconds
    clock: Any = None  # the gateway whose counter that is
    logged_s: float = math.nan  # the date of its wrapper, or of its line
    rough_time_s: float = math.nan  # that date, or else the last status report's
    lr_fhss: tuple[Any, Any, Any] | None = None  # the band's width, the coding rate and the grids, as written
    corrupt: bool = False
    device: str | None = None
    application: str | None = None  # if the device's name holds only within it
    address: str | None = None
    counter: int | None = None
    content: bytes = b""  # tells a repeat from another frame with the same counter
    whole: bool = False  # whether the report has the whole frame, and not only the application's part
    payload_bytes: Any = None
    frequency_hz: float = math.nan
    rssi_dbm: float = math.nan
    snr_db: float = math.nan
    offset_hz: float = math.nan
    drift_hz: float = math.nan  # from the frame's start to its end
    gateways: frozenset[Any] = frozenset()
    line: int = 0


def from_base64(text: str) -> bytes:
    """Some programs leave out the padding."""
    try:
        unpadded = text.rstrip("=")
        padding = "=" * (-len(unpadded) % 4)
        return base64.b64decode(unpadded + padding, validate=True)
    except (ValueError, AttributeError):
        raise ValueError(f"{str(text)[:20]!r} is not base64") from None


def _identifier(value: Any) -> str | None:
    """An EUI or an address in hex. ChirpStack 3 may write it in base64. One of all zeros is none."""
    text = str(value or "")
    if text.endswith("="):
        text = from_base64(text).hex()
    return text.upper() if text.strip("0") else None


def take_whole_frame(uplink: Uplink, text: str) -> None:
    """A LoRaWAN data frame starts with its type, the device's address, a control byte and 16 bits of its counter."""
    frame = from_base64(text)
    uplink.content = frame
    uplink.payload_bytes = len(frame) or None
    uplink.whole = True
    if len(frame) >= _OVERHEAD_BYTES - 1 and frame[0] in _DATA_UP:
        address = int.from_bytes(frame[1:5], "little")
        uplink.address = f"{address:08X}"
        uplink.counter = int.from_bytes(frame[6:8], "little")
        uplink.content = frame[8:-4]  # the integrity code of a repeat can differ


def take_payload(uplink: Uplink, event: Record, frame: Any, data_key: str, names: Record) -> None:
    """A server gives the frame in base64, or the frame's fields, or only the application's data."""
    if isinstance(frame, str):
        take_whole_frame(uplink, frame)
    elif frame is None:
        fields = event | {"devaddr": names.get("devaddr")}
        _take_fields(uplink, fields, from_base64(event.get(data_key, "")))
    else:
        _take_decoded_frame(uplink, frame)

    uplink.device = _identifier(names.get("deveui"))
    if not uplink.device and "deviceid" in names:
        uplink.device = str(names["deviceid"])
        uplink.application = names.get("applicationids", {}).get("applicationid")


def _take_decoded_frame(uplink: Uplink, frame: Record) -> None:
    body = frame.get("macpayload", frame.get("payload"))
    if not isinstance(body, dict) or "fhdr" not in body:  # only a data frame has a frame header
        uplink.content = str(frame).encode()
        uplink.payload_bytes = JOIN_BYTES
        return
    text = body.get("frmpayload", "")
    if isinstance(text, list):  # ChirpStack 3
        text = first_value("bytes", *text) or ""
    is_hex = "payload" in frame  # ChirpStack 4
    data = bytes.fromhex(text) if is_hex else from_base64(text)
    _take_fields(uplink, body | body["fhdr"], data)


def _take_fields(uplink: Uplink, fields: Record, data: bytes) -> None:
    """A server leaves out a value that is 0."""
    uplink.address = _identifier(fields.get("devaddr"))
    uplink.counter = int(fields.get("fcnt", 0))
    uplink.content = data
    option_bytes = int(fields.get("fctrl", {}).get("foptslen", 0))
    has_port = data or fields.get("fport")
    overhead = _OVERHEAD_BYTES if has_port else _OVERHEAD_BYTES - 1
    uplink.payload_bytes = len(data) + option_bytes + overhead


def take_signal(uplink: Uplink, antennas: list[Record]) -> None:
    """Take the values of the antenna that heard the frame best."""
    best = max(antennas, key=lambda antenna: _number(antenna, _RSSI_KEYS, missing=-math.inf), default={})
    uplink.rssi_dbm = _number(best, _RSSI_KEYS)
    uplink.snr_db = _number(best, ("lsnr", "snr", "lorasnr"))
    uplink.offset_hz = _number(best, ("foff", "frequencyoffset"))
    uplink.drift_hz = _number(best, ("fdri", "frequencydrift"))
    uplink.gateways = frozenset(str(antenna.get("gatewayid", place)) for place, antenna in enumerate(antennas))


def _number(record: Record, keys: tuple[str, ...], missing: float = math.nan) -> float:
    for key in keys:
        if key in record:
            return float(record[key])
    return missing
