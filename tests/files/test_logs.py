import base64
import itertools
import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core import read_log, summarize_log, traffic_from_log

pytestmark = pytest.mark.filterwarnings("error")
NOON = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
LORA = {"modu": "LORA", "datr": "SF7BW125", "codr": "4/5"}


def date(seconds):
    return datetime.fromtimestamp(NOON + seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f000Z")


def phy(counter, address=0x26011ABC, data=b"moo!"):
    header = b"\x40" + address.to_bytes(4, "little") + b"\0" + (counter % 2**16).to_bytes(2, "little")
    return base64.b64encode(header + b"\1" + data + b"code").decode()


def forwarder(seconds=0, counter=9, **changes):
    packet = {"time": date(seconds), "tmst": round(seconds * 1e6) % 2**32, "freq": 868.3, "stat": 1, "modu": "LR-FHSS"}
    packet |= {"datr": "M0CW137", "codr": "4/6", "hpw": 8, "size": 17, "data": phy(counter)}
    return {"rxpk": [packet | {"rsig": [{"rssic": -130}, {"rssic": -121, "foff": 40, "fdri": 6}]} | changes]}


def things_stack(seconds=0, counter=9, address="26011ABC"):
    rate = {"lrfhss": {"operating_channel_width": 137000, "coding_rate": "2/3"}}
    heard = [{"gateway_ids": {"gateway_id": name}, "rssi": rssi} for name, rssi in (("roof", -130), ("mast", -121))]
    message = {"f_port": 1, "frm_payload": "bW9vIQ==", "rx_metadata": heard} | ({"f_cnt": counter} if counter else {})
    message["settings"] = {"data_rate": rate, "frequency": "868300000"}
    names = {"device_id": "cow", "dev_addr": address}
    return {"end_device_ids": names, "received_at": date(seconds), "uplink_message": message}


def chirpstack(seconds=0, counter=9):
    rate = {"lrFhss": {"operatingChannelWidth": 137000, "codeRate": "CR_4_6", "gridSteps": 8}}
    event = {"time": date(seconds), "deviceInfo": {"devEui": "0a01"}, "fCnt": counter, "fPort": 1, "data": "bW9vIQ=="}
    return event | {"rxInfo": [{"rssi": -121}], "txInfo": {"frequency": 868300000, "modulation": rate}}


def gateway_bridge(seconds=0, counter=9):
    rate = {"lr_fhss": {"operating_channel_width": 137000, "code_rate": "CR_4_6"}}
    event = {"phy_payload": phy(counter), "rx_info": {"gw_time": date(seconds), "rssi": -121}}
    return event | {"tx_info": {"frequency": 868300000, "modulation": rate}}


def lines(records, form="{}"):
    return "".join(form.format(json.dumps(record)) + "\n" for record in records)


@pytest.fixture
def read(saved):
    return lambda records, **options: read_log(saved(lines(records)), **options)


@pytest.mark.parametrize("record", [forwarder, things_stack, chirpstack, gateway_bridge])
@pytest.mark.parametrize(
    "dump",
    [
        lines,
        json.dumps,
        lambda records: json.dumps({"events": records}, indent=2).replace("\n", "\r\n").encode("utf-16"),
        lambda records: lines({"result": record} for record in records),
        lambda records: lines(records, "INFO: [down] PULL_ACK received in 45 ms\nfwd[12]: JSON up: {}"),
        lambda records: lines({"log": f"JSON up: {json.dumps(record)}\n"} for record in records),
    ],
)
def test_each_format_in_each_wrapping(saved, record, dump):
    log = read_log(saved(dump([record(60.25, 2), record(0, 0)])))
    assert (log.time_s - NOON).tolist() == [0, 60.25]
    assert log[["counter", "lost"]].to_numpy().tolist() == [[0, 0], [2, 1]]
    assert log[["payload_bytes", "rssi_dbm", "frequency_hz"]].to_numpy().tolist() == [[17, -121, 868.3e6]] * 2
    assert log.data_rate.tolist() == [lr.DataRate("EU137", "2/3", 2)] * 2


def test_what_is_passed_over_is_counted(read):
    downlink = {"txpk": {"tmst": 5, **LORA}}
    status = {"stat": {"time": "2026-03-01 12:00:00 GMT", "rxnb": 2}}
    log = read([forwarder(0, 1, **LORA), downlink, status, forwarder(10, 2), forwarder(20, 700, stat=-1)])
    assert log.attrs == {"other_modulations": 1, "failed_crc": 1, "broken_lines": []}
    assert log[["device", "line", "offset_hz"]].to_numpy().tolist() == [["26011ABC", 4, 40]]
    assert log.drift_hz_s[0] == 6 / lr.time_on_air(17, "DR9")


def test_an_infinite_measurement_is_a_missing_one(read):
    assert read([forwarder(freq=np.inf)]).frequency_hz.isna().all()


def test_headers_and_bands(read):
    records = [forwarder(0, 1, codr="1/3"), forwarder(9, 2, codr="4/8"), forwarder(19, 3, datr="M0CW1523", hpw=52)]
    assert [rate.name for rate in read(records).data_rate] == ["DR8", "EU137 1/2 2h", "DR6"]
    assert [rate.headers for rate in read(records, headers={"2/6": 4}).data_rate] == [4, 2, 2]
    assert [rate.headers for rate in read(records, headers=1).data_rate] == [1, 1, 1]
    with pytest.raises(ValueError, match="headers must be"):
        read(records, headers=0)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (json.dumps(forwarder(5))[:60], "cut short"),
        ('{"rxpk":[', "cut short"),
        (json.dumps(forwarder(5))[200:-30], "JSON"),
        (json.dumps(forwarder(5, codr="3/8")), "coding_rate must be"),
        (json.dumps(forwarder(5, codr=None)), "no 'codr'"),
        (json.dumps(forwarder(5, size=900)), "payload_bytes"),
        (json.dumps(forwarder(5, data="?")), "not base64"),
        (json.dumps({"log": json.dumps(forwarder(5))[:60]}), "cut short"),
    ],
)
def test_a_broken_line_is_reported_and_the_rest_is_read(saved, line, cause):
    with pytest.warns(UserWarning, match=f"line 2: .*{cause}"):
        log = read_log(saved(lines([forwarder(0, 1)]) + line + "\n" + lines([forwarder(10, 2), forwarder(20, 3)])))
    assert (log.line.tolist(), log.attrs["broken_lines"]) == ([1, 3, 4], [2])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_cut_inside_a_letter_loses_one_line(saved, encoding):
    records = [chirpstack(60 * n, n) | {"deviceInfo": {"deviceId": "Ávila"}} for n in range(4)]
    text = "\n".join(json.dumps(record, ensure_ascii=False) for record in records)
    cut = text[: text.rindex("Á") + 1].encode(encoding)[:-1]
    with pytest.warns(UserWarning, match="line 4"):
        log = read_log(saved(cut))
    assert log[["device", "counter"]].to_numpy().tolist() == [["Ávila", 0], ["Ávila", 1], ["Ávila", 2]]


def test_a_fault_in_indented_json_is_reported_at_its_own_line(saved):
    text = json.dumps([chirpstack(0, 1), chirpstack(10, 77), chirpstack(20, 3)], indent=1).replace(": 77", ": 7 7")
    with pytest.warns(UserWarning, match="faulty"):
        log = read_log(saved(text))
    assert log.counter.tolist() == [1, 3]
    assert log.attrs["broken_lines"] == [text.splitlines().index('  "fCnt": 7 7,') + 1]


def test_files_without_lr_fhss(saved, read):
    with pytest.raises(ValueError, match="has no uplink"):
        read_log(saved("start,ocw\n0,0\n"))
    with pytest.raises(ValueError, match="no LR-FHSS uplink, and 1 on other"):
        read([forwarder(**LORA)])
    with pytest.raises(ValueError, match="nested"):
        read_log(saved('{"a":' * 100_000))
    none = read([forwarder()])[:0]
    assert summarize_log(none).frames[0] == len(summarize_log(none, by_device=True)) == len(traffic_from_log(none)) == 0


def test_the_whole_records_of_a_cut_export_are_read(saved):
    with pytest.warns(UserWarning, match="cut short"):
        log = read_log(saved(json.dumps({"events": [things_stack(60 * n, n) for n in range(3)]})[:-3]))
    assert log.counter.tolist() == [0, 1]


def test_tmst_wraps_around(read):
    times = [4000, 4294, 4296, 4295.5, 6000, 8000, 9000]
    log = read(forwarder(end, i, time=None) for i, end in enumerate(times))
    assert log.time_s.tolist() == pytest.approx(sorted(times), abs=1e-6)


def test_dates_and_status_reports_steady_tmst(read):
    log = read([forwarder(4290, 1, time=None), forwarder(4300, 2), forwarder(4310, 3, time=None)])
    assert (log.time_s - NOON).tolist() == pytest.approx([4290, 4300, 4310], abs=1e-5)
    silent = [{"stat": {"time": date(0)}}, forwarder(20, 1, time=None), {"stat": {"time": date(9990)}}]
    assert (read([*silent, forwarder(10_000, 2, time=None)]).time_s - NOON).tolist() == pytest.approx([0, 9980])
    with pytest.raises(ValueError, match=r"line 2: .*tmst jumps"):
        read([forwarder(900, 1, time=None), forwarder(5, 2, time=None)])


@pytest.mark.parametrize("place", [0, 2, 3])
@pytest.mark.parametrize("time", ["", "soon", "0001-01-01T00:00:00Z", "1980-01-06T00:00:09Z", "2045-10-15T12:00:00Z"])
def test_one_bad_date_spoils_nothing(read, place, time):
    for record in (lambda n: forwarder(60 * n, n), lambda n: chirpstack(60 * n, n)):
        records = [record(n) for n in range(4)]
        records[place].get("rxpk", [records[place]])[0]["time"] = time
        assert (read(records).time_s - NOON).tolist() == pytest.approx([0, 60, 120, 180])


def test_every_date_that_a_log_gives_is_used(read, saved):
    gps_s = NOON - datetime(1980, 1, 6, tzinfo=UTC).timestamp() + 18
    undated = chirpstack() | {"time": None}
    for record in (
        forwarder(time=None, tmms=1000 * gps_s),
        {"time": date(0), "log": json.dumps(forwarder(time=None))},
        undated | {"publishedAt": date(0)},
        undated | {"rxInfo": [{"timeSinceGpsEpoch": f"{gps_s}s"}]},
        chirpstack(86_400) | {"rxInfo": [{"nsTime": date(0)}]},
        {"time": date(0), "data": things_stack() | {"received_at": None}},
    ):
        assert read([record]).time_s.tolist() == [NOON]
    assert read_log(saved(f"{date(0)} JSON up: {json.dumps(forwarder(time=None))}")).time_s.tolist() == [NOON]


def test_each_gateway_has_its_own_counter(read):
    def reports(**changes):
        for n, (gateway, ahead_s) in itertools.product(range(3), (("roof", 0), ("mast", 90))):
            dates = changes if n == 0 else {"time": None}
            yield {"gatewayId": gateway} | forwarder(60 * n, n, tmst=(60 * n + ahead_s) * 10**6, **dates)

    assert read(reports()).gateways.tolist() == [2, 2, 2]
    with pytest.raises(ValueError, match="several gateways"):
        read(reports(time=None))


def stack_gateway(seconds, counter, **changes):
    message = things_stack()["uplink_message"] | {"raw_payload": phy(counter), "received_at": date(seconds)}
    return {"name": "gs.up.receive", "data": {"message": message | changes}}


def test_a_gateways_events_join_the_applications(read):
    records = [stack_gateway(60 * n, 70_000 + n, crc_status=n != 3) for n in range(5)]
    log = read([*records, things_stack(60.2, 70_001), stack_gateway(250, 70_004)])
    assert log[["device", "counter"]].to_numpy().tolist() == [["cow", 70_000 + n] for n in (0, 1, 2, 4, 4)]
    assert (log.lost.sum(), log["repeat"].sum(), log.attrs["failed_crc"]) == (1, 1, 1)


def test_devices_are_kept_apart(read):
    cows = [things_stack(n, 9, address=f"2601000{n}") for n in (0, 1)]
    for cow, farm in zip(cows, ("north", "south"), strict=True):
        cow["end_device_ids"] |= {"application_ids": {"application_id": farm}, "dev_eui": "0" * 16}
    assert read(cows).device.tolist() == ["north/cow", "south/cow"]
    events = [
        chirpstack() | {"deviceInfo": None, "devEUI": eui, "devAddr": "JgEavA=="}
        for eui in ("AAAAAAAAAAo=", "AAAAAAAAAAO=")
    ]
    assert read(events).device.tolist() == ["000000000000000A", "0000000000000003"]


def test_a_data_rate_given_as_a_number(read):
    sent = [(868.1, 8), (868.1, 5), (903.0, 5), (917.5, 7), (921.8, 7), (916.8, 5)]
    log = read(chirpstack(9 * n, n) | {"txInfo": {"frequency": f * 1e6, "dr": dr}} for n, (f, dr) in enumerate(sent))
    assert [(rate.band.name, rate.headers) for rate in log.data_rate] == [("EU137", 3), ("US1523", 3), ("US1523", 3)]
    assert log.counter.tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    ("key", "data", "options"), [("payload", "6d6f6f21", 2), ("macPayload", [{"bytes": "bW9vIQ=="}], 0)]
)
def test_frames_downloaded_from_chirpstack(read, key, data, options):
    header = {"devaddr": "26011abc", "f_cnt": 7, "f_ctrl": {"f_opts_len": options}}
    frame = gateway_bridge() | {"phy_payload": {key: {"fhdr": header, "f_port": 1, "frm_payload": data}}}
    downlink = {"fCnt": 3, "txInfo": frame["tx_info"] | {"power": 14}}
    log = read([frame, downlink])
    assert log[["device", "counter", "payload_bytes"]].to_numpy().tolist() == [["26011ABC", 7, 17 + options]]


def test_a_frame_heard_by_several_gateways_is_one_row(read):
    other_device = forwarder(0.1, data=phy(9, address=7))
    log = read([forwarder(0), other_device, forwarder(0.2, rsig=[{"rssic": -100}]), forwarder(0), forwarder(5)])
    expected = [[2, -100, False], [1, -121, False], [1, -121, True]]
    assert log[["gateways", "rssi_dbm", "repeat"]].to_numpy().tolist() == expected
    assert read([things_stack(), things_stack()]).gateways.tolist() == [2]


@pytest.mark.parametrize("record", [forwarder, things_stack])
@pytest.mark.parametrize(
    ("counters", "received", "lost", "repeats", "resets"),
    [
        ([3, 4, 7, 8], 4, 2, 0, 0),
        ([3, 3, 3, 5], 2, 1, 2, 0),
        ([3, 5, 4, 6], 4, 0, 0, 0),
        ([3, 4, 3, 5], 3, 0, 1, 0),
        ([0, 1, 2, 0, 2], 5, 1, 0, 1),
        ([500, 501, 1, 2], 4, 0, 0, 1),
        ([60_000, 60_001, 0, 1], 4, 0, 0, 1),
        ([65_533, 65_534, 1, 2], 4, 2, 0, 0),
        ([65_534, 65_535, 65_537], 3, 1, 0, 0),
        ([2**32 - 2, 1], 2, 2, 0, 0),
        ([5, 6, 40_000], 3, 0, 0, 1),
    ],
)
def test_losses_from_the_counter(read, record, counters, received, lost, repeats, resets):
    log = read(record(30 * i, counter) for i, counter in enumerate(counters))
    found = summarize_log(log, by_device=True)[["received", "lost", "repeats", "resets"]]
    assert found.to_numpy().tolist() == [[received, lost, repeats, resets]]


def test_a_new_join_and_other_modulations_are_no_losses(read):
    assert read([things_stack(0, 1), things_stack(60, 5, address="26010000")]).lost.tolist() == [0, 0]
    log = read([forwarder(0, 1), forwarder(10, 2, **LORA), forwarder(30, 4, **LORA), forwarder(40, 5)])
    assert summarize_log(log)[["other_uplinks", "received", "lost", "loss"]].to_numpy().tolist() == [[2, 4, 1, 0.2]]


def test_a_shared_address_is_refused_but_frequent_resets_are_not(read):
    with pytest.raises(ValueError, match="share an address"):
        summarize_log(read(forwarder(100 * i, i // 2 + 900 * (i % 2)) for i in range(12)))
    summary = summarize_log(read(forwarder(100 * i, i % 3) for i in range(15)))
    assert summary[["resets", "lost"]].to_numpy().tolist() == [[4, 0]]


@pytest.fixture
def herd(read):
    """Two devices on two channels, which each send every 100 s for 1,000 s."""
    return read(forwarder(50 * i, data=phy(i // 2, i % 2), freq=868.3 - 0.2 * (i % 2)) for i in range(20))


def test_the_load(herd):
    total = summarize_log(herd).iloc[0]
    assert total[["devices", "duration_s", "frames_per_s", "loss", "loss_low"]].tolist() == [2, 1000, 0.02, 0, 0]
    assert total.load == pytest.approx(0.02 * lr.time_on_air(17, "DR9"))
    assert total.loss_high == pytest.approx(1 - 0.025 ** (1 / 20))
    assert summarize_log(herd, by_device=True).frames_per_s.tolist() == [0.01, 0.01]


def test_ten_times_the_load(herd, saved):
    traffic = traffic_from_log(herd, 10, seed=1)
    assert (len(traffic), traffic.device.nunique()) == (200, 20)
    assert traffic.start_s.is_monotonic_increasing
    assert traffic.start_s.between(0, 1000).all()
    assert traffic.start_s.is_unique
    assert traffic.groupby("device").start_s.diff().dropna().to_numpy() == pytest.approx(100)
    own = traffic[traffic["copy"] == 0]
    assert own.start_s.tolist() == pytest.approx(np.arange(20) * 50)
    assert set(traffic.rssi_dbm) == set(traffic.power_db) == {-121}
    assert own.ocw.tolist() == [1, 0] * 10
    assert traffic.equals(traffic_from_log(herd, 10, seed=1))
    assert not traffic.equals(traffic_from_log(herd, 10, seed=2))
    pd.testing.assert_frame_equal(lr.read_traffic(saved(traffic.to_csv())), traffic, check_like=True, check_dtype=False)


def test_a_log_replays_with_its_own_rates(read):
    log = read([forwarder(10, 1), forwarder(60, 2, codr="1/3", size=30), forwarder(90, 3, codr="4/8")])
    scenario = lr.Scenario(nodes=1, clock=lr.Airtime())
    frames = lr.simulate(scenario, traffic=traffic_from_log(log), own_rates=True)
    ends = frames.start * scenario.clock.tick_s + log.airtime_s
    assert (ends - ends[0]).tolist() == pytest.approx([0, 50, 80], abs=0.003)
    assert frames.headers_received.tolist() == [2, 3, 2]


def test_short_shifts_and_fractions(herd):
    assert (traffic_from_log(herd, 10, shift_s=20).start_s % 50 < 20.001).all()
    assert np.mean([len(traffic_from_log(herd, 1.25, seed=seed)) for seed in range(60)]) == pytest.approx(25, abs=2.4)
    with pytest.raises(ValueError, match="two times or more"):
        traffic_from_log(herd[:1], 10)
