"""Nothing that could be data is dropped or changed without a word."""

import io
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core.files.text_tables import Column, read_table

pytestmark = pytest.mark.filterwarnings("error")
HOPS = [[4, 20, 9, 7], [17, 2, 30, 11]]


def hops(path):
    return lr.read_family(path, unit="position").hops.tolist()


def written(write, **options):
    write(file := io.BytesIO(), **options)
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
        "seq0 = [4, 20, 9, 7]\nseq1 = [17, 2, 30, 11]",
        str(np.array(HOPS, str).tolist()).replace("'", '"'),
        str(HOPS).encode("utf-16"),
        f'{{"size": 2, "hops": {HOPS}}}',
        "Hops in [0, 34]\n4,20,9,7\n17,2,30,11",
        "seq 1\t4\t20\t9\t7\nseq 2\t17\t2\t30\t11",
        ",3,4,5,6\n8,4,20,9,7\n9,17,2,30,11",
        written(np.save, arr=np.array(HOPS, float)),
    ],
)
def test_families_as_programs_write_them(saved, content):
    assert hops(saved(content)) == HOPS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4,20,9,7\n# 5,6,1,8\n17,2,30,11", "line 2: this could be data, but is left out as a comment"),
        ("#1,4,20,9,7\n#2,17,2,30,11", "line 1: .* is read as data.*2 lines"),
        ("a,4,20,9,7\n#b,17,2,30,11", "line 2: .* is read as data"),
        ("4,20,9,7,#5\n17,2,30,11,###", "what follows a '#' could be data.*2 lines"),
        ("4,20,9,7,0x1F\n17,2,30,11,0x02", "column 5 has digits in it"),
        ("h0,h1,h2,h3,,id\n4,20,9,7,1,a\n17,2,30,11,2,b", "column 5 has numbers but no name"),
        ("[4, 20, 9, 7]\n[17, 2, 30, 11]\n[5, 6", "line 3: a number outside the brackets"),
        ("[4, 20, 9, 7]\n# [5, 6, 1, 8]\n[17, 2, 30, 11]", "line 2: this could be data"),
    ],
)
def test_a_doubt_about_a_family_is_a_warning(saved, text, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert hops(saved(text)) == HOPS
    assert caught[0].filename == __file__


@pytest.mark.parametrize("index", [[0, 2, 4], [1, 4, 5, 9, 20], [7, 8]])
def test_what_a_filter_leaves_of_an_index_gets_a_warning(saved, index):
    table = pd.DataFrame(np.random.default_rng(1).integers(35, size=(len(index), 9)), index)
    with pytest.warns(UserWarning, match="may be sequence numbers"):
        hops(saved(table.to_csv(header=False)))


def test_a_workbook_with_notes_in_front_and_empty_cells(saved):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Frames")
    for row in (["start", "note"], [0], [], [5, "late"], [9]):
        page.append(row)
    with pytest.warns(UserWarning, match="and not .'Sheet'"):
        assert lr.read_traffic(saved(written(book.save))).to_dict("list") == {
            "start": [0, 5, 9],
            "note": ["", "late", ""],
        }


def test_workbooks(saved):
    assert hops(saved(written(pd.DataFrame(HOPS).to_excel, startrow=2, startcol=1))) == HOPS
    frames = pd.DataFrame({"time": pd.to_datetime(["2026-03-01 10:00:00.25"]), "snr_db": 1.125, "note": "a;b, c"})
    with pd.ExcelWriter(file := io.BytesIO()) as book:
        for name in ("Monday", "Tuesday"):
            frames.to_excel(book, sheet_name=name, index=False)
    with pytest.warns(UserWarning, match="only the largest sheet, 'Monday', is read"):
        table = lr.read_traffic(saved(file.getvalue()))
    assert table.to_numpy().tolist() == [[1.125, pd.Timestamp("2026-03-01 10:00:00.25Z"), "a;b, c"]]


@pytest.mark.parametrize("name", ["tracker 2 #3", "two\nlines", "a\n# b", '5" mast', "1.250", "50% duty"])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_class_name_comes_back_whole(saved, name, separator):
    table = pd.DataFrame({"start": [0, 5], "device_class": [name, "other"]})
    pd.testing.assert_frame_equal(lr.read_traffic(saved(table.to_csv(sep=separator))), table)


@pytest.mark.parametrize(
    ("text", "starts", "message"),
    [
        ("device,start\n#1,0\n# a note\n#2,5\n3,9\n", [0, 5, 9], "line 2: .* is read as data.*2 lines"),
        (",start\n#0,4\n#1,5\n", [4, 5], "is read as data"),
        ("device,start\n%a,0\n//b,5\n", [0, 5], "is read as data"),
        ("start,device\n0,a\n#5,b\n", [0], "line 3: this could be data"),
        ("device,start\na,4\nTotal,4\n", [4, 4], "line 3: .* totals"),
        ("start_s;ocw\n950;0\n1,250;0\n", [950, 1.25], "line 3: ',' before three digits is read as a decimal"),
        ("start_s\tocw\n950\t0\n1.250\t0\n", [950, 1.25], "line 3: '.' before three digits"),
        ("start,snr_db\n0,good\n", [0], "line 2: snr_db is 'good', which is not a number. The column is kept"),
    ],
)
def test_a_doubt_about_traffic_is_a_warning(saved, text, starts, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert lr.read_traffic(saved(text)).filter(like="start").iloc[:, 0].tolist() == starts
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("text", "starts"),
    [
        ("start_s\n0,5\n950\n", [0.5, 950]),
        ("start_s,ocw\n1.250,0\n950,0\n", [1.25, 950]),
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
    ],
)
def test_timestamps(saved, time):
    assert lr.read_traffic(saved(f"Time,device\n{time},a\n")).time[0] == pd.Timestamp("2026-03-31 10:00:05Z")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start_s;ocw\n950;0\n1.250;0\n", "line 3: start_s is '1.250', which is ambiguous"),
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


def test_any_table_by_its_columns(saved):
    known = {"latitude_deg": Column(low=-90, high=90, aliases=("lat",))}
    table = read_table(saved("Farms\nName;Lat\nBore 7;-25,125\n"), known, [["latitude_deg"]])
    assert table.to_dict("list") == {"latitude_deg": [-25.125], "Name": ["Bore 7"]}
    with pytest.raises(ValueError, match="line 3: latitude_deg is '95', which is above 90"):
        read_table(saved("lat\n5\n95\n"), known, [["latitude_deg"]])


@pytest.mark.slow
def test_memory_is_a_small_multiple_of_the_file(saved):
    random = np.random.default_rng(0).random((30_000, 2))
    path = saved(pd.DataFrame(random, columns=["start_s", "power_db"]).assign(ocw=3, sequence=77).to_csv(index=False))
    tracemalloc.start()
    try:
        assert np.array_equal(lr.read_traffic(path)[["start_s", "power_db"]], random)
        assert tracemalloc.get_traced_memory()[1] < 8 * path.stat().st_size
    finally:
        tracemalloc.stop()
