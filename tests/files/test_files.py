import io

import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr

HOPS = pd.DataFrame(lr.make_family("driver", length=12).hops[:5])
NAMED = HOPS.add_prefix("Hop ")
TRAFFIC = pd.DataFrame(
    {
        "start": [0, 950, 1200],
        "ocw": [0, 1, 6],
        "sequence": [5, 383, 0],
        "grid": [7, 0, 2],
        "power_db": [-3.5, 0, 12.25],
    }
)


def plain(table, **options):
    return table.to_csv(**{"index": False, "header": table is not HOPS} | options)


def savetxt(table):
    text = io.StringIO()
    np.savetxt(text, table, header=" ".join(map(str, table.columns)))
    return text.getvalue()


SAVED = {
    "clean": plain,
    "semicolons": lambda table: plain(table, sep=";", decimal=","),
    "tabs": lambda table: plain(table, sep="\t"),
    "aligned": lambda table: table.to_string(index=False, header=table is not HOPS),
    "aligned with index": lambda table: table.to_string(),
    "bom and crlf": lambda table: plain(table, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda table: plain(table, sep="\t").encode("utf-16"),
    "old mac": lambda table: plain(table, lineterminator="\r"),
    "pandas": lambda table: table.to_csv(),
    "pandas twice": lambda table: pd.read_csv(io.StringIO(table.to_csv())).to_csv(),
    "r": lambda table: (table if table is TRAFFIC else NAMED).to_csv(index_label=False, sep=" ", quoting=2),
    "numpy": savetxt,
    "floats": lambda table: plain(table.astype(float), header=table is not HOPS),
    "three decimals": lambda table: plain(table.astype(float), header=table is not HOPS, float_format="%.3f"),
    "commented out": lambda table: plain(table) + "#1,2,3,4,5\n",
    "quoted": lambda table: plain(table, quoting=1),
    "title": lambda table: ("Café du Nord, run 3\n\n" + plain(table)).encode("cp1252"),
    "comments": lambda table: "# mine\n" + plain(table).replace("\n", "\n# more, and more\n,,,\n"),
    "notes": lambda table: (
        plain(table).replace("\n", "  # a note, here\n") if table is HOPS else plain(table.assign(note="a, b"))
    ),
    "offset": lambda table: "".join(f",{line},\n" for line in plain(table).splitlines()),
    "pasted": lambda table: f"```csv\n{plain(table)}```\n",
    "excel's sep": lambda table: "sep=;\n" + plain(table, sep=";"),
    "shuffled capitals": lambda table: plain(
        (table if table is TRAFFIC else NAMED).iloc[:, ::-1].rename(columns=str.upper)
    ),
    "labelled": lambda table: (
        (table if table is TRAFFIC else NAMED).rename(index="row {}".format).to_csv(index_label="Name")
    ),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(saved, save):
    assert lr.read_family(saved(save(HOPS)), unit="position") == lr.Family("mine", HOPS, unit="position")
    pd.testing.assert_frame_equal(lr.read_traffic(saved(save(TRAFFIC))).iloc[:, :5], TRAFFIC)


@pytest.mark.parametrize(
    "family",
    [
        lr.make_family("li-fan-2l", band="US1523"),
        lr.Family('é, "x"\n=', [[0, 1, 2], [1, 0, 9]], unit="position", band=lr.Band(80, 8)),
    ],
)
def test_a_written_family_comes_back(tmp_path, family):
    lr.write_family(family, tmp_path / "f.csv")
    assert lr.read_family(tmp_path / "f.csv") == family
    with pytest.raises(ValueError, match="states band="):
        lr.read_family(tmp_path / "f.csv", band="EU336")


def test_files_of_the_first_release_open(root):
    family = lr.read_family(root / "tests/stored/family_1.csv")
    assert family == lr.Family("my family", [[0, 1, 2], [85, 3, 40]], unit="position", band="EU336")
    frames = lr.read_traffic(root / "tests/stored/traffic_1.csv")
    assert lr.simulate(lr.Scenario(nodes=2), traffic=frames).start.tolist() == [0, 60]


def test_a_saved_run_replays(saved):
    part = lr.Scenario(nodes=700, ocws=1, satellite=lr.Satellite())
    mix = lr.Mix({"1": part, "tracker #2, NA": part})
    gateway = lr.Gateway(demodulators=200, capture_db=3)
    frames = lr.simulate(mix, gateway, seed=5)
    pd.testing.assert_frame_equal(lr.simulate(mix, gateway, traffic=lr.read_traffic(saved(frames.to_csv()))), frames)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5,9,2\n4,8\n7,1,3\n", "line 2: the rows are ragged"),
        ("5,9\n4,8,2\n7,1,3\n", "line 1: the rows are ragged"),
        ("5,9,2\n4,8.5,1\n", "line 2: hop 1 is '8.5', which is not a whole number"),
        ("5,x,y\n4,8,1\n", "line 1: hop 1 is 'x'"),
        ("5,9,2\n4,,1\n", "line 2: hop 1 is empty"),
        ("5,9,2\n#N/A,8,1\n", "line 2: hop 0 is '#N/A'"),
        ("5,9,2\n\n4,35,1\n", "line 3: hop 1 is 35.*numbered from 1"),
        ("5,9,2\n4,-1,1\n", "line 2: hop 1 is -1"),
        (HOPS.to_csv(index=False), "line 1: the first row counts up from 0"),
        (HOPS.to_csv(header=False), "line 1: the first column counts up from 0"),
        ("hop0,hop1,hop2\n5,9,\n4,8,\n", "line 2: .*2 cells, and the header 3"),
        ("hop0,hop1\n5,9,1\n4,8,2\n", "line 2: .*3 cells, and the header 2"),
        ("n,first,second\n0,4,20\n1,17,2\n2,5,8\n", "line 2: the first column counts up"),
        ("seq0,seq1\n5,9\n4,8\n", "line 1: .*transpose"),
        ("sequence,hop,position\n0,0,5\n0,1,9\n", "line 1: .*pivot"),
        ("hop0,hop1,weight\n5,9,1\n", "column 'weight'"),
        ("# lrfhss-core family format=2 unit=obw\n1,5\n", "line 1: format 2 needs a newer"),
        ("", "no rows of numbers"),
        (b"PK\3\4", "workbook"),
        (b"\x93NUMPY\1", "not a NumPy array"),
        (HOPS.set_axis(range(5, 10)).to_csv(header=False), "line 1: the first column counts up from 5"),
        (HOPS.iloc[:, 3:].to_csv(index=False), "line 1: the first row counts up from 3"),
        ("4,20,9,7;\n17,2,30,11;\n", "line 1: column 4 is '7;'"),
        ("a: 4,20,9\nb: 17,2,30\n", "line 1: column 1 is 'a: 4'"),
        ("[4, 20, 9]\n[17, 2]\n", "line 2: the rows are ragged"),
        ("[4, 20, 9]\n[17, x, 2]\n", "line 2: hop 1 is 'x'"),
        ("[[4 20 ... 9]\n [17 2 ... 30]]", "line 1: hop 2 is '...'"),
        ("[[4, 20], [17]]", "line 1: the rows are ragged"),
        ("[[4, 20], [17, 2.5]]", "hop 1 is '2.5', which is not a whole"),
        ("0,1,2,3\n2,3,0,1\n", "line 1: the first row counts up"),
        ("My data\n0 1\n15 6\n18 31", "line 2: the first row counts up"),
        *(
            (HOPS.set_axis(index).to_csv(header=False), "sequence numbers")
            for index in (range(0, 9, 2), [1, 4, 5, 9, 20])
        ),
        ("a,4,20\n# b,17,2", "line 2: this may be data or a comment"),
        ("[Hop(4), Hop(20)]\n[Hop(17), Hop(2)]", "line 1: this sequence has only one hop"),
        ("#1,4,20,9\n#2,17,2\n#3,5,1,8", "line 2: the rows are ragged"),
        ("4\n20\n9\n", "line 1: this sequence has only one hop"),
        ('a,4,20,9\n",17,2,30\n",5,1,8\n', "line 2: .*ditto"),
        ("4,20,###\n17,2,###", "line 1: column 3 is '###'"),
        ("4,20,0x1F\n17,2,0x02", "line 1: column 3 is '0x1F'"),
        ("h0,h1,,id\n4,20,1,a\n17,2,2,b", "whether column 3 holds hops"),
        ("[4, 20, 9]\n[17, 2, 30]\n[5", "line 3: these numbers are not in a pair of brackets"),
        pytest.param('{"hops":' + "[" * 100_000, "JSON", id="deep"),
        ('{"0": {"0": 4}}', "array of sequences"),
    ],
)
def test_a_faulty_family_names_the_cause_and_the_line(saved, text, message):
    with pytest.raises(ValueError, match=message):
        lr.read_family(saved(text), unit="position")


def test_an_index_beyond_the_band_is_no_hop(saved):
    driver = lr.make_family("driver")
    assert (
        lr.read_family(saved(pd.DataFrame(driver.hops).to_csv(header=False)), unit="position").hops == driver.hops
    ).all()


@pytest.mark.parametrize(
    "text",
    [
        "Nr,1,2\n1,9,4\n2,7,30",
        "# id,h0,h1\n1,9,4\n5,7,30",
        "#,h0,h1\n1,9,4\n5,7,30",
        "id,h0,h1\n# by hand\n8,9,4\n3,7,30",
        "id,hops\n8,9,4\n3,7,30",
    ],
)
def test_a_column_of_ids_is_no_hop(saved, text):
    assert lr.read_family(saved(text), unit="position").hops.tolist() == [[9, 4], [7, 30]]


def test_traffic_with_no_frames(saved):
    pd.testing.assert_frame_equal(lr.read_traffic(saved(plain(TRAFFIC[:0]))), TRAFFIC[:0])


def test_a_unit_is_never_guessed(saved):
    with pytest.raises(ValueError, match="unit='position'"):
        lr.read_family(saved(plain(HOPS)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,ocw,sequence,power_db\n0,0,0,-3,5\n1,0,0,-2,5\n", "line 2: .*decimal comma"),
        ("start;ocw;sequence\n950;0;0\n1.000;0;0\n", "line 3: start is '1.000', which is ambiguous"),
        ("start,ocw,sequence\n0,0,0\n5,0\n", "line 3: the rows are ragged"),
        ('start,ocw,sequence\n"1,000",0,0\n"2,000",0,0\n', "line 2: start is '1,000', which is ambiguous"),
        ('start_s,ocw,sequence\n999,0,0\n"1,250",0,0\n', "line 3: start_s is '1,250', which is ambiguous"),
        ("start,ocw,sequence,grid,x\n0,0,1,0,5\n7,1,3,5\n", "line 3: the rows are ragged"),
        ("start_s,ocw,sequence,note\n0,5,0,1,\n", "line 2: .*decimal comma"),
        ("device,start\n% a,0\n", "line 2: this may be data or a comment"),
        ('device,start\ncow,0\n",5\n",9\nhen,12\n', "line 3: .*ditto"),
        ('start,device\n0,cow\n5,"\n9,"\n12,hen\n', "line 3: .*ditto"),
        ('start;device;ocw\n0;cow;1\n5;";1\n7;hen;2\n9;";1\n', "line 3: .*ditto"),
        ('start,device\n# he said,"wait\n5,a\n9,"b"\n', "line 2: .*quote"),
        ("start,ocw\n#REF!,0\n5,1\n", "line 2: start is '#REF!'"),
        ("device,start\na,4\nTotal,4\n", "line 3: .* totals"),
        ("start,ocw,sequence\n0.5,0,0\n", "line 2: start is '0.5'"),
        ("start,ocw,sequence\n0,-1,0\n", "line 2: ocw is '-1'"),
        ("start,ocw,sequence,power_db\n0,0,0,nan\n", "line 2: power_db is 'nan'"),
        ("start,ocw,OCW,sequence\n0,0,1,0\n", "line 1: there are two columns 'ocw'"),
        ("Monday\nbegin,ocw\n0,0\n", "line 2: a header with start or start_s or time"),
        ("0,0,0\nstart,ocw,sequence\n0,0,0\n", "line 1: .*before the header"),
        ('start,ocw,sequence,note\n0,0,0,"open\n1,0,0,x\n', "line 2: .*quote"),
    ],
)
def test_faulty_traffic_names_the_cause_and_the_line(saved, text, message):
    with pytest.raises(ValueError, match=message):
        lr.read_traffic(saved(text))


@pytest.mark.parametrize(("read", "limit"), [(lr.read_family, 16), (lr.read_traffic, 128)])
def test_a_file_over_the_limit_is_refused(tmp_path, read, limit):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate((limit << 20) + 1)
    with pytest.raises(ValueError, match=f"limit of {limit} MiB"):
        read(tmp_path / "large.csv")
