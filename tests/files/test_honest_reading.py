"""Nothing that could be data is dropped or changed: it is read as it was meant, or refused."""

import io
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lrfhss_core as lr

pytestmark = pytest.mark.filterwarnings("error")
HOPS = [[4, 20, 9, 7], [17, 2, 30, 11]]


def hops(path):
    return lr.read_family(path, unit="position").hops.tolist()


def written(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "[4, 20, 9, 7]\n[17, 2, 30, 11]\n",
        "(4, 20, 9, 7), (17, 2, 30, 11)",
        "// 2 sequences\nconst uint8_t hops[2][4] = {\n  {4, 20, 9, 7}, /* 1 */\n  {17, 2, 30, 11,},\n};",
        "hops = [4 20 9 7; 17 2 30 11];",
        "hops = [\n  4 20 9 7\n  17 2 30 11\n];",
        "[[ 4. 20.  9.\n   7.]\n [17.  2. 30.\n  11.]]",
        repr(np.array(HOPS, np.uint8)),
        "\n".join(str(list(row)) for row in np.array(HOPS)),
        str([list(row) for row in np.array(HOPS, np.float32)]),
        "id,0,1,2,3\n#1,4,20,9,7\n#2,17,2,30,11",
        "0|1|2|3\n#1|4|20|9|7\n#2|17|2|30|11",
        "#1,1,1,1\n#2,2,2,2\n4,20,9,7\n17,2,30,11",
        "%a,4,20,9,7\nb,17,2,30,11",
        '"# a",4,20,9,7\nb,17,2,30,11',
        "seq0 = [4, 20, 9, 7]\nseq1 = [17, 2, 30, 11]",
        str(np.array(HOPS, str).tolist()).replace("'", '"'),
        str(HOPS).encode("utf-16"),
        f'{{"size": 2, "hops": {HOPS}}}',
        "Hops in [0, 34]\n4,20,9,7\n17,2,30,11",
        "seq 1\t4\t20\t9\t7\nseq 2\t17\t2\t30\t11",
        ",3,4,5,6\n8,4,20,9,7\n9,17,2,30,11",
        "4,20,9,7\n# 5,6,1,8\n17,2,30,11",
        "#1,4,20,9,7\n#2,17,2,30,11",
        "[4, 20, 9, 7]\n# [5, 6, 1, 8]\n[17, 2, 30, 11]",
        written(np.save, arr=np.array(HOPS, float)),
    ],
)
def test_families_as_programs_write_them(saved, content):
    assert hops(saved(content)) == HOPS


def test_one_sequence_under_a_header_without_a_corner(saved):
    assert hops(saved("0;1;2;3\n#1;4;20;9;7\n")) == HOPS[:1]


def test_workbooks(saved):
    assert hops(saved(written(pd.DataFrame(HOPS).to_excel, startrow=2, startcol=1))) == HOPS
    frames = pd.DataFrame({"time": pd.to_datetime(["2026-03-01 10:00:00.25"]), "snr_db": 1.125, "note": "a;b, c"})
    table = lr.read_traffic(saved(written(frames.to_excel, index=False)))
    assert table.to_numpy().tolist() == [[1.125, pd.Timestamp("2026-03-01 10:00:00.25Z"), "a;b, c"]]


def test_a_workbook_has_one_visible_sheet_with_numbers(saved):
    book = openpyxl.Workbook()
    book.create_sheet("Notes").append(["Read me"])
    page = book.create_sheet("Frames")
    for row in (["start", "note"], [0], [], [5, "late"]):
        page.append(row)
    assert lr.read_traffic(saved(written(book.save))).start.tolist() == [0, 5]
    book["Notes"].append(["Runs", 3])
    with pytest.raises(ValueError, match=r"several sheets, \['Notes', 'Frames'"):
        lr.read_traffic(saved(written(book.save)))
    book["Notes"].sheet_state = "hidden"
    assert lr.read_traffic(saved(written(book.save))).to_dict("list") == {"start": [0, 5], "note": ["", "late"]}


def test_a_workbooks_far_cells_take_no_memory(saved):
    page = (book := openpyxl.Workbook()).active
    for start in ("start", *range(1500)):
        page.append([start])
    page["XFD1"] = "note"
    assert lr.read_traffic(saved(written(book.save))).shape == (1500, 2)
    for row in range(2, 1500):
        page.cell(row, 16_384, "x")
    with pytest.raises(ValueError, match="limit of 20,000,000 cells"):
        lr.read_traffic(saved(written(book.save)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"])
@pytest.mark.parametrize("names", [["Zähler", "Köln"], ["Café", "€"], ["Áéîõüß", "b"]])
def test_encodings(saved, encoding, names):
    table = pd.DataFrame({"start": [0, 5], "device_class": names})
    pd.testing.assert_frame_equal(lr.read_traffic(saved(table.to_csv().encode(encoding))), table)


def test_both_spellings_of_an_accent_are_one_name(saved):
    table = pd.DataFrame({"start": [0, 1], "device": ["Zo\u00eb", "Zoe\u0308"]})
    for content in (table.to_csv(), written(table.to_excel)):
        assert lr.read_traffic(saved(content)).device.tolist() == ["Zo\u00eb", "Zo\u00eb"]


@pytest.mark.parametrize("name", ["№1", "①", "±½°", "Ω≈ç√", "牛", "🐄", "Ã©"])
def test_valid_utf_8_is_utf_8(saved, name):
    assert lr.read_traffic(saved(f"start,name\n0,{name}\n")).name.tolist() == [name]


@pytest.mark.parametrize("name", ["%low", "#7", "#b", "//x"])
def test_a_name_with_a_comments_sign_is_a_row(saved, name):
    table = pd.DataFrame({"device_class": [name, "high", name], "start": [0, 5, 9]})
    pd.testing.assert_frame_equal(lr.read_traffic(saved(table.to_csv(index=False))), table, check_like=True)


def test_a_quoted_name_is_never_a_comment(saved):
    table = pd.DataFrame({"device": ["# 1 barn", "well"], "start": [0, 5]})
    for content in (table.to_csv(index=False, quoting=2), written(table.to_excel, index=False)):
        assert lr.read_traffic(saved(content)).device.tolist() == ["# 1 barn", "well"]


@pytest.mark.parametrize(
    "text",
    [
        "time\n2026-03-01 10:00:00\n2026-03-01 10:00:05\n",
        "Timestamp\n2026-03-01T10:00:00Z\n2026-03-01T11:00:05+01:00\n",
        "time_s\n1772359200.5\n1772359205.5\n",
        "device,timestamp\n#1,2026-03-01 10:00:00\n#2,2026-03-01 10:00:05\n",
        "Time,12:00\nstart_s,note\n0,a\n5,b\n",
    ],
)
def test_each_column_of_times_replays(saved, text):
    frames = lr.simulate(lr.Scenario(nodes=2, clock=lr.Airtime()), traffic=lr.read_traffic(saved(text)))
    assert frames.start_s.tolist() == pytest.approx([0, 5], abs=0.002)


@pytest.mark.parametrize("name", ["tracker 2 #3", "two\nlines", "a\n# b", '5" mast', "1.250", "50% duty"])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_class_name_comes_back_whole(saved, name, separator):
    table = pd.DataFrame({"start": [0, 5], "device_class": [name, "other"]})
    pd.testing.assert_frame_equal(lr.read_traffic(saved(table.to_csv(sep=separator))), table)


@pytest.mark.parametrize(
    ("text", "starts"),
    [
        ("start_s\n0,5\n950\n", [0.5, 950]),
        ("start_s\n1.250\n3.125\n", [1.25, 3.125]),
        ("start_s,ocw\n1.024,0\n950,0\n", [1.024, 950]),
        ("start_s,ocw\n1.250,0\n950.000,0\n", [1.25, 950]),
        ("device,start_s\n#1,0\n# a note, here\n#2,5\n3,9\n", [0, 5, 9]),
        ("start_s,device\n0,a\n#5,b\n", [0]),
        ("start_s,snr_db,time\n0,good,noon\n", [0]),
        ("start_s;power_db\n1.250;-3.5\n950;0\n", [1.25, 950]),
        ("The start of the run\nStart (s),x\n3,4 # a note, here\n", [3]),
    ],
)
def test_times_alone_will_do(saved, text, starts):
    assert lr.read_traffic(saved(text)).start_s.tolist() == starts


@pytest.mark.parametrize(
    "time",
    [
        "2026-03-31T12:00:05+02:00",
        "2026-03-31 10:00:05",
        "31.03.2026 10:00:05",
        "31/03/2026 10:00:05",
        "3/31/2026 10:00:05 AM",
        "31 Mar 2026 10:00:05",
        "2026-03-31 10:00:05 UTC",
        "2026.03.31 10:00:05 GMT",
        "3/31/2026 1:00:05 PM +03:00",
        "3/31/26 10:00:05.000",
    ],
)
def test_timestamps(saved, time):
    assert lr.read_traffic(saved(f"Time,device\n{time},a\n")).time[0] == pd.Timestamp("2026-03-31 10:00:05Z")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start_s;ocw\n950;0\n1.250;0\n", "line 3: start_s is '1.250', which is ambiguous"),
        *((f"start_s{gap}ocw\n950{gap}0\n1.250{gap}0\n", "line 3: .* ambiguous") for gap in ",\t "),
        ("start_s;ocw\n950;0\n1,250;0\n", "line 3: .* ambiguous"),
        ("start_s;firmware\n950;1.2\n1.250;1.3\n", "line 3: .* ambiguous"),
        ("time\n2026-03-01 10:00 CET\n", "line 2: .* not a date and time"),
        ("time\nnow\n", "line 2: .* not a date and time"),
        ("start_s;power_db\n1.250;-3,5\n", "line 2: start_s is '1.250', which is ambiguous"),
        ('start,note\n0,"a\nb"\nx,c\n', "line 4: start is 'x'"),
        ("time\n01/03/2026 10:00\n", "line 2: .* its day or its month first"),
        ("time\n1250\n", "line 2: .* a plain number"),
        ("time\n10:00:05\n", "line 2: .* not a date and time"),
        ("time\n2026-03-01 10:00\n2026-13-01 10:00\n", "line 3: .* not a date and time"),
    ],
)
def test_what_is_ambiguous_is_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        lr.read_traffic(saved(text))


def test_a_users_columns_are_kept(saved):
    text = "Herd;start;SNR (dB);Device;kg;ok;Herd;Data rate\nNA;0;-1,5;007;410,5;TRUE;1;DR8\n=1;5;;12;;FALSE;2;DR9\n"
    expected = {"start": [0, 5], "snr_db": [-1.5, np.nan], "device": ["007", "12"], "data_rate": ["DR8", "DR9"]}
    expected |= {"Herd": ["NA", "=1"], "kg": [410.5, np.nan], "ok": [True, False], "Herd: 6": [1, 2]}
    pd.testing.assert_frame_equal(lr.read_traffic(saved(text)), pd.DataFrame(expected))


@pytest.mark.parametrize("names", [["260112E3", "26011234"], ["1.1", "1.10"], ["+4915", "12"], ["1" * 16, "2"]])
def test_names_that_look_like_numbers_stay_text(saved, names):
    assert lr.read_traffic(saved("start,name\n0,{}\n1,{}\n".format(*names))).name.tolist() == names


def test_the_year_first_is_followed_by_the_month(saved):
    assert lr.read_traffic(saved("time\n2026.03.01 23:00:00 UTC\n")).time[0] == pd.Timestamp("2026-03-01 23:00Z")


@pytest.mark.slow
def test_memory_is_a_small_multiple_of_the_file(saved):
    random = np.random.default_rng(0).random((15_000, 2))
    path = saved(pd.DataFrame(random, columns=["start_s", "power_db"]).assign(ocw=3, sequence=77).to_csv(index=False))
    tracemalloc.start()
    try:
        assert np.array_equal(lr.read_traffic(path)[["start_s", "power_db"]], random)
        assert tracemalloc.get_traced_memory()[1] < 8 * path.stat().st_size
    finally:
        tracemalloc.stop()
