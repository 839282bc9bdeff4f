"""Where the packet forwarder, The Things Stack and ChirpStack put an uplink's values."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from ...frames import OBW_HZ, as_data_rate
from .records import Faults, Record, first_value, json_records, values_of
from .uplink import JOIN_BYTES, Uplink, from_base64, take_payload, take_signal, take_whole_frame

_WEEK_S = 7 * 86_400
_EARLIEST_S = 1.42e9  # the year 2015
_LATEST_S = 4.1e9  # the year 2099
_GPS_ZERO_S = 315_964_800 - 18  # 6 January 1980, less the leap seconds since
_INHERITED = ("gatewayid", "enddeviceids", "identifiers", "receivedat")  # what an uplink takes from around it


def find_uplinks(value: Any, outer: Record, faults: Faults) -> Iterator[Callable[[], Uplink]]:
    """For each uplink at any depth, a function that reads it. `outer` holds keys of the objects around it."""
    if isinstance(value, str) and '{"' in value:  # a line that a logger has wrapped as a string
        value = [record for *_, record in json_records(value, faults)]
    if isinstance(value, list):
        for each in value:
            yield from find_uplinks(each, outer, faults)
    if not isinstance(value, dict):
        return

    keys = value.keys()
    if keys & {"datr", "modu"}:
        is_downlink = bool(keys & {"powe", "imme", "ipol"})
        if not is_downlink:
            yield partial(_forwarder, value, outer)
    elif "settings" in keys and keys & {"rxmetadata", "fcnt", "frmpayload", "rawpayload"}:
        is_downlink = "'downlink'" in str(value["settings"])
        if not is_downlink:
            yield partial(_things_stack, value, outer)
    elif "txinfo" in keys and keys & {"rxinfo", "fcnt"}:
        is_downlink = "'power'" in str(value["txinfo"])
        if not is_downlink:
            yield partial(_chirpstack, value)
    else:
        outer = outer | {key: value[key] for key in _INHERITED if key in value}
        for key, each in value.items():
            if key != "txpk":
                yield from find_uplinks(each, outer, faults)


def first_time_s(*dates: Any) -> float:
    """The first date that is not absurd, in seconds since 1970. A gateway without a GPS fix gives 1970 or 1980."""
    for date in filter(None, dates):
        with suppress(ValueError, OverflowError):
            seconds = date if isinstance(date, int | float) else _seconds_since_1970(str(date))
            if _EARLIEST_S < seconds < _LATEST_S:
                return float(seconds)
    return math.nan


def _seconds_since_1970(date: str) -> float:
    time = datetime.fromisoformat(date.removesuffix(" GMT").removesuffix(" UTC"))
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def _checked_time_s(by_gateways: list[Any], by_server: list[Any]) -> float:
    """A gateway's date is the more exact, unless the server's belies it."""
    received_s = first_time_s(*by_server)
    for heard_s in map(first_time_s, by_gateways):
        too_late = heard_s > received_s + 10
        too_early = heard_s < received_s - _WEEK_S  # a satellite may keep a frame for days
        if not (math.isnan(heard_s) or too_late or too_early):
            return heard_s
    return received_s


def _forwarder(packet: Record, outer: Record) -> Uplink:
    by_gps_s = _GPS_ZERO_S + float(packet.get("tmms", 0)) / 1000
    uplink = Uplink(
        time_s=first_time_s(packet.get("time"), by_gps_s),
        tmst=float(packet.get("tmst", "nan")),
        clock=outer.get("gatewayid"),
        corrupt=float(packet.get("stat", 1)) < 0,
        frequency_hz=round(float(packet.get("freq", "nan")) * 1e6, 0),
    )
    if "FHSS" in str(packet.get("modu")).upper() or "CW" in str(packet.get("datr")):
        uplink.lr_fhss = packet["datr"], packet["codr"], packet.get("hpw")
    take_whole_frame(uplink, packet.get("data", ""))
    if "size" in packet:
        uplink.payload_bytes = int(packet["size"])
    antennas = packet.get("rsig") or [{}]
    take_signal(uplink, [packet | antenna for antenna in antennas])
    # The forwarder does not name its gateway, but each gateway's counter gives the frame another stamp.
    stamp = packet.get("tmst"), packet.get("time")
    uplink.gateways = frozenset([uplink.clock or stamp])
    return uplink


def _things_stack(message: Record, outer: Record) -> Uplink:
    settings = message["settings"]
    heard = message.get("rxmetadata", [])
    # A gateway's clock may be far off unless it follows GPS.
    trusted_s = _checked_time_s(values_of("gpstime", *heard), values_of("receivedat", message, outer, *heard))
    uplink = Uplink(
        time_s=first_time_s(trusted_s, *values_of("time", settings, *heard)),
        corrupt=message.get("crcstatus") is False,
        frequency_hz=float(settings.get("frequency", "nan")),
    )
    rate = settings["datarate"].get("lrfhss")
    if rate is not None:
        coding_rate = first_value("codingrate", rate, settings)
        uplink.lr_fhss = rate["operatingchannelwidth"], coding_rate, first_value("hoppingwidth", *heard)
    names = outer.get("enddeviceids") or first_value("deviceids", *outer.get("identifiers", [])) or {}
    frame = message.get("rawpayload", message.get("payload"))
    take_payload(uplink, message, frame, "frmpayload", names)
    take_signal(uplink, [each.get("gatewayids", {}) | each for each in heard])
    return uplink


def _chirpstack(event: Record) -> Uplink:
    heard = event.get("rxinfo", [])
    if isinstance(heard, dict):  # a gateway's own event has one
        heard = [heard]
    uplink = Uplink(time_s=_chirpstack_time_s(event, heard))
    context = from_base64(heard[0].get("context", "")) if heard else b""
    if len(context) == 4:  # a packet forwarder's counter
        uplink.tmst = int.from_bytes(context)
        uplink.clock = heard[0].get("gatewayid")
    uplink.corrupt = set(values_of("crcstatus", *heard)) in ({"BAD_CRC"}, {1})
    uplink.frequency_hz = float(event["txinfo"].get("frequency", "nan"))
    uplink.lr_fhss = _chirpstack_rate(event)

    names = event | event.get("deviceinfo", {})
    take_payload(uplink, event, event.get("phypayload"), "data", names)
    is_join = "deveui" in event and not event.keys() & {"fcnt", "fport", "data", "phypayload"}  # in version 3
    if is_join:
        uplink.counter = None
        uplink.payload_bytes = JOIN_BYTES
    take_signal(uplink, heard)
    return uplink


def _chirpstack_time_s(event: Record, heard: list[Record]) -> float:
    by_gps = [_GPS_ZERO_S + float(str(time).rstrip("s")) for time in values_of("timesincegpsepoch", *heard)]
    by_gateways = [*values_of("time", event, *heard), *values_of("gwtime", *heard), *by_gps]
    by_server = [*values_of("nstime", *heard), event.get("publishedat")]
    return _checked_time_s(by_gateways, by_server)


def _chirpstack_rate(event: Record) -> tuple[Any, Any, Any] | None:
    """The width, the coding rate and the grids, or None for another modulation."""
    sent = event["txinfo"]
    modulation = sent.get("modulation")  # an object in version 4, and a name in version 3
    rate = modulation.get("lrfhss") if isinstance(modulation, dict) else sent.get("lrfhssmodulationinfo")
    if rate:
        coding_rate = rate.get("coderatelegacy") or rate["coderate"]
        return rate["operatingchannelwidth"], coding_rate, rate.get("gridsteps")
    states_modulation = sent.keys() & {"modulation", "loramodulationinfo", "datarate"}
    if states_modulation and "FHSS" not in str(modulation):
        return None

    number = int((event | sent)["dr"])
    if number not in _lr_fhss_numbers(float(sent["frequency"]) / 1e6):
        return None
    data_rate = as_data_rate(f"DR{number}")
    return data_rate.band.obws * OBW_HZ, data_rate.coding_rate, data_rate.band.grids


def _lr_fhss_numbers(megahertz: float) -> tuple[int, ...]:
    """The numbers of the data rates that are LR-FHSS in the region of this frequency."""
    if 863 < megahertz < 870:
        return 8, 9, 10, 11
    if 902 < megahertz < 915:
        return 5, 6
    # AU915's wide channels lie 1.6 MHz apart. On AS923's channels between them, DR7 is FSK.
    on_wide_channel = abs((megahertz - 915.1) % 1.6 - 0.8) < 0.01
    if 915 < megahertz < 928 and on_wide_channel:
        return (7,)
    return ()
