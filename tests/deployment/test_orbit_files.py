"""Element sets in each published form give one and the same satellite, and broken ones are named."""

import json

import pandas as pd
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from sgp4.io import fix_checksum

from lrfhss_core.deployment import read_orbits

ONE = fix_checksum("1 90001U 24001A   24121.50000000  .00010000  00000-0  50000-3 0  999")
TWO = fix_checksum("2 90001  97.6000  40.0000 0012000  90.0000 270.0000 15.10000000  100")
OMM = export_omm(Satrec.twoline2rv(ONE, TWO), "COW-1")
UNITS = {"INCLINATION": " [deg]"}
KVN = "\n".join(f"{key:20} = {value}{UNITS.get(key, '')}" for key, value in OMM.items())
XML = "<segment><data>" + "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items()) + "</data></segment>"
FORMS = {
    "three lines": f"COW-1                   \n{ONE}\n{TWO}\n",
    "as Space-Track has them": f"0 COW-1\r\n{ONE}\r\n{TWO}\r\n",
    "pasted": f"\ufeff# fetched in May\n\n  COW-1\n\n  {ONE} \n\n  {TWO.replace(' ', chr(0xA0))}",
    "without checksums": f"COW-1\n{ONE[:68]}\n{TWO[:63]}",
    "with other decimals": f"COW-1\n{ONE}\n{TWO.replace(' 97.6000  40.0000', '97.60000 40.0    ')}",
    "with more columns": f"COW-1\n{ONE}\n{TWO}     0.0 1440.0",
    "without a number": "COW-1\n" + f"{ONE[:68]}\n{TWO[:68]}".replace("90001", "     "),
    "json": json.dumps([OMM], indent=1),
    "json of strings, one a line": json.dumps({key: str(value) for key, value in OMM.items()}) + "\n",
    "csv": pd.DataFrame([OMM]).to_csv(index=False),
    "csv from a German spreadsheet": pd.DataFrame([OMM]).to_csv(index=False, sep=";", decimal=","),
    "kvn": "CCSDS_OMM_VERS = 2.0\nCOMMENT made up\n" + KVN,
    "kvn by day of the year": KVN.replace("2024-04-30T", "2024-121T"),
    "xml": f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm><omm><body>{XML}</body></omm></ndm>',
    "xml with a namespace": f'<omm xmlns="urn:ccsds:schema:ndmxml"><body>{XML}</body></omm>',
}


def read(tmp_path, text):
    (tmp_path / "orbits.txt").write_bytes(text.encode())
    return read_orbits(tmp_path / "orbits.txt")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_elements(tmp_path, form):
    (orbit,) = read(tmp_path, FORMS[form])
    assert (orbit.name, orbit.epoch) == ("COW-1", pd.Timestamp("2024-04-30T12:00Z"))
    angles = orbit.inclination_deg, orbit.node_deg, orbit.perigee_deg, orbit.anomaly_deg
    assert angles == pytest.approx((97.6, 40, 90, 270))
    assert (orbit.turns_per_day, orbit.eccentricity, orbit.drag) == pytest.approx((15.1, 0.0012, 0.0005))


def test_several_satellites_keep_their_order_and_are_told_apart(tmp_path):
    other = [fix_checksum(line.replace("90001", "A0002")) for line in (ONE, TWO)]
    assert [each.name for each in read(tmp_path, "\n".join([*other, ONE, TWO]))] == ["A0002", "90001"]
    named = read(tmp_path, "\n".join(["TBA", *other, "TBA", ONE, TWO]))
    assert [each.name for each in named] == ["TBA A0002", "TBA 90001"]
    assert [each.name for each in read(tmp_path, f"{KVN}\n{KVN.replace('COW-1', 'COW-2')}")] == ["COW-1", "COW-2"]


def test_a_satellites_history_is_one_satellite(tmp_path):
    later = fix_checksum(ONE.replace("24121.5", "24123.5"))
    (orbit,) = read(tmp_path, "\n".join([ONE, TWO, later, TWO, later, TWO]))
    assert orbit.epoch == pd.Timestamp("2024-05-02T12:00Z")


def test_planned_satellites_may_share_a_number(tmp_path):
    behind = fix_checksum(TWO.replace("270.0000", "180.0000"))
    assert [each.anomaly_deg for each in read(tmp_path, "\n".join([ONE, TWO, ONE, behind]))] == [270, 180]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"COW-1\n{TWO}\n{ONE}", "line 2: .* swapped"),
        (f"{ONE}\n{TWO.replace('97.6', '97.7')}", "line 2: the checksum is"),
        (f"{ONE}\n{TWO.replace('40.0000', '4O.0000')}", "RA_OF_ASC_NODE must be a number"),
        (f"{ONE}\n{ONE}", "line 1: .* not followed by its line 2"),
        (ONE, "line 1: .* not followed by its line 2"),
        (f"{' '.join(ONE.split())}\n{TWO}", "line 1: .* not in their columns"),
        (f"{ONE}\n{fix_checksum(TWO.replace('90001', '90002'))}", "line 1 is of satellite 90001, but line 2 of 90002"),
        (f"{ONE}\n{fix_checksum(TWO.replace(' 97.6', '197.6'))}", "INCLINATION must be a number from 0 to 180"),
        (json.dumps([OMM, {"EPOCH": OMM["EPOCH"]}]), "element set 2: the element set lacks MEAN_MOTION"),
        (json.dumps(OMM | {"MEAN_ELEMENT_THEORY": "DSST"}), "for the theory DSST"),
        (json.dumps(OMM | {"EPOCH": "yesterday"}), "EPOCH must be"),
        (json.dumps([OMM])[:-20], r"orbits.txt: .*line 1 column"),
        (FORMS["xml"][:-20], r"orbits.txt: .*line 2"),
        pytest.param('{"a":' * 100_000, "orbits.txt: .*nested", id="deep"),
        (f"```json\n{json.dumps([OMM, OMM])}\n```", "JSON or XML is faulty .*line 1"),
        ("No GP data found", "has no element sets"),
        ("", "has no element sets"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)


def test_a_renamed_satellite_is_one_but_planned_ones_are_told_apart_by_name(tmp_path):
    def two(number):
        named = {"OBJECT A": "2024-04-28T00:00:00", "COW-1": "2024-04-29T00:00:00"}
        return json.dumps([OMM | {"NORAD_CAT_ID": number, "OBJECT_NAME": n, "EPOCH": at} for n, at in named.items()])

    assert [each.name for each in read(tmp_path, two(60_001))] == ["COW-1"]
    assert [each.name for each in read(tmp_path, two("A0123"))] == ["COW-1"]
    assert [each.name for each in read(tmp_path, two(99_999))] == ["OBJECT A", "COW-1"]


@pytest.mark.parametrize(
    ("field", "drag"), [("-11606-4", -1.1606e-5), (" 00000 0", 0), (" " * 8, 0), ("87000-10", 87e-12)]
)
def test_drag_as_it_is_published(tmp_path, field, drag):
    assert read(tmp_path, f"{fix_checksum(ONE.replace(' 50000-3', field))}\n{TWO}")[0].drag == drag
