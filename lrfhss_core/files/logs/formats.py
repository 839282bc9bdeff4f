"""Where the packet forwarder, The Things Stack and ChirpStack put an uplink's values."""

import base64
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any, TypeAlias

from ...radio.regions import MAC_OVERHEAD_BYTES, PHY_OVERHEAD_BYTES
from .json_records import json_records

Record: TypeAlias = dict[str, Any]
_DATA_UP = (0b010, 0b100)  # LoRaWAN's message types: unconfirmed and confirmed data
_OVERHEAD_BYTES = MAC_OVERHEAD_BYTES + PHY_OVERHEAD_BYTES


@dataclass(slots=True)
class Uplink:
    """One report of an uplink. A time is that of the frame's end, in seconds since 1970."""

    time_s: float = math.nan
    tmst: float = math.nan  # the gateway's own counter, in microseconds
    rough_time_s: float = math.nan  # that of the last status report, or of a wrapper
    lr_fhss: tuple[Any, Any, Any] | None = None  # the band's width, the coding rate and the grids, as written
    corrupt: bool = False
    device: str | None = None
    address: str | None = None
    counter: int | None = None
    content: bytes = b""  # tells a repeat from another frame with the same counter
    payload_bytes: Any = None
    frequency_hz: float = math.nan
    rssi_dbm: float = math.nan
    snr_db: float = math.nan
    offset_hz: float = math.nan
    drift_hz: float = math.nan  # from the frame's start to its end
    gateways: frozenset[Any] = frozenset()
    line: int = 0


def find_uplinks(value: Any, outer: Record) -> Iterator[Callable[[], Uplink]]:
    """For each uplink at any depth, a function that reads it. `outer` holds the keys of the objects around it."""
    if isinstance(value, str) and '{"' in value:  # a line that a logger has wrapped as a string
        value = [record for _, record in json_records(value, {})]
    if isinstance(value, list):
        for each in value:
            yield from find_uplinks(each, outer)
    elif not isinstance(value, dict):
        return
    elif value.keys() & {"datr", "modu"}:
        if not value.keys() & {"powe", "imme", "ipol"}:  # which only downlinks have
            yield partial(_forwarder, value, outer)
    elif "settings" in value and value.keys() & {"rxmetadata", "fcnt", "frmpayload"}:
        yield partial(_things_stack, value, outer)
    elif "txinfo" in value and value.keys() & {"rxinfo", "fcnt"}:
        yield partial(_chirpstack, value)
    else:
        for key, each in value.items():
            if key != "txpk":
                yield from find_uplinks(each, outer | value)


def seconds(text: Any) -> float:
    """A date and time as seconds since 1970, in UTC unless it says otherwise."""
    if text is None:
        return math.nan
    time = datetime.fromisoformat(str(text).removesuffix(" GMT").removesuffix(" UTC"))
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def _forwarder(packet: Record, outer: Record) -> Uplink:
    uplink = Uplink(
        seconds(packet.get("time")), float(packet.get("tmst", "nan")), corrupt=str(packet.get("stat")) == "-1"
    )
    uplink.frequency_hz = round(float(packet.get("freq", "nan")) * 1e6, 0)
    if "FHSS" in str(packet.get("modu")).upper() or "CW" in str(packet.get("datr")):
        uplink.lr_fhss = packet["datr"], packet["codr"], packet.get("hpw")
    _read_phy_payload(uplink, packet.get("data", ""))
    uplink.payload_bytes = int(packet["size"]) if "size" in packet else uplink.payload_bytes
    _read_signals(uplink, [packet | antenna for antenna in packet.get("rsig") or [{}]])
    # The forwarder does not name its gateway, but each gateway's counter gives the frame another stamp.
    uplink.gateways = frozenset([outer.get("gatewayid") or (packet.get("tmst"), packet.get("time"))])
    return uplink


def _things_stack(message: Record, outer: Record) -> Uplink:
    settings, heard = message["settings"], message.get("rxmetadata", [])
    # A gateway's clock may be far off unless it follows GPS.
    time = _first("gpstime", *heard) or _first("receivedat", message, outer, *heard) or _first("time", settings, *heard)
    uplink = Uplink(seconds(time), frequency_hz=float(settings.get("frequency", "nan")))
    if (rate := settings["datarate"].get("lrfhss")) is not None:
        coding_rate = _first("codingrate", rate, settings)
        uplink.lr_fhss = rate["operatingchannelwidth"], coding_rate, _first("hoppingwidth", *heard)
    _read_payload(uplink, message, "rawpayload", "frmpayload", outer.get("enddeviceids", {}))
    _read_signals(uplink, heard)
    uplink.gateways = frozenset(str(each.get("gatewayids", i)) for i, each in enumerate(heard))
    return uplink


def _chirpstack(event: Record) -> Uplink:
    sent, heard = event["txinfo"], event.get("rxinfo", [])
    heard = [heard] if isinstance(heard, dict) else heard  # a gateway's own event has one
    time = _first("time", event, *heard) or _first("gwtime", *heard) or _first("nstime", *heard)
    uplink = Uplink(seconds(time), frequency_hz=float(sent.get("frequency", "nan")))
    if not time and len(context := _bytes(_first("context", *heard) or "")) == 4:
        uplink.tmst = int.from_bytes(context)
    uplink.corrupt = _first("crcstatus", *heard) == "BAD_CRC"
    modulation = sent.get("modulation")
    if rate := modulation.get("lrfhss") if isinstance(modulation, dict) else sent.get("lrfhssmodulationinfo"):
        coding_rate = rate.get("coderatelegacy") or rate["coderate"]
        uplink.lr_fhss = rate["operatingchannelwidth"], coding_rate, rate.get("gridsteps")
    _read_payload(uplink, event, "phypayload", "data", event | event.get("deviceinfo", {}))
    _read_signals(uplink, heard)
    uplink.gateways = frozenset(str(each.get("gatewayid", i)) for i, each in enumerate(heard))
    return uplink


def _first(key: str, *records: Record) -> Any:
    return next((record[key] for record in records if key in record), None)


def _bytes(text: str) -> bytes:
    try:
        return base64.b64decode(text.rstrip("=") + "=" * (-len(text.rstrip("=")) % 4), validate=True)
    except (ValueError, AttributeError):
        raise ValueError(f"{str(text)[:20]!r} is not base64") from None


def _read_phy_payload(uplink: Uplink, text: str) -> None:
    """A LoRaWAN data frame starts with its type, the device's address, a control byte and 16 bits of its counter."""
    uplink.content = frame = _bytes(text)
    uplink.payload_bytes = len(frame) or None
    if len(frame) >= _OVERHEAD_BYTES - 1 and frame[0] >> 5 in _DATA_UP and not frame[0] & 0b11111:
        uplink.device = uplink.address = frame[4:0:-1].hex().upper()
        uplink.counter = int.from_bytes(frame[6:8], "little")
        uplink.content = frame[8:-4]  # the integrity code of a repeat can differ


def _read_payload(uplink: Uplink, event: Record, whole: str, application: str, names: Record) -> None:
    """A server gives the whole frame or only the application's part. It leaves out a value that is 0 or empty."""
    if whole in event:
        _read_phy_payload(uplink, event[whole])
    else:
        uplink.content, uplink.counter = _bytes(event.get(application, "")), int(event.get("fcnt", 0))
        has_port = bool(uplink.content or event.get("fport"))
        uplink.payload_bytes = len(uplink.content) + _OVERHEAD_BYTES - (not has_port)
        uplink.address = str(names.get("devaddr", "")).upper() or None
    uplink.device = str(names.get("deveui", "")).upper() or names.get("deviceid") or uplink.address


def _read_signals(uplink: Uplink, heard: list[Record]) -> None:
    """Take the values of the antenna that heard the frame best."""

    def value(signal: Record, *keys: str, missing: float = math.nan) -> float:
        return float(next((signal[key] for key in keys if key in signal), missing))

    rssi = ("rssic", "rssi", "channelrssi")
    best = max(heard, key=lambda signal: value(signal, *rssi, missing=-math.inf), default={})
    uplink.rssi_dbm, uplink.snr_db = value(best, *rssi), value(best, "lsnr", "snr", "lorasnr")
    uplink.offset_hz, uplink.drift_hz = value(best, "foff", "frequencyoffset"), value(best, "fdri", "frequencydrift")
