import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import seaborn as sns
import seaborn.objects as so

from lrfhss_core import report
from lrfhss_core.report import output
from lrfhss_core.report.described import Described

NUMBERS = pd.DataFrame({"load": range(200), "packets": np.arange(200) ** 0.5})


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    with plt.rc_context(), pd.option_context("display.width", 80, "display.max_columns", 0, "display.max_rows", 60):
        yield report.Output(tmp_path)
    plt.close("all")


@pytest.fixture
def stored(monkeypatch):
    """The text that a notebook would store, and nbval compare."""
    texts = []
    monkeypatch.setattr(output, "in_notebook", lambda: True)
    monkeypatch.setattr(output, "display", lambda shown, **_: texts.append(shown["text/plain"]))
    return texts


def test_a_digest_changes_with_any_number_and_with_what_is_drawn(out, stored):
    changed = NUMBERS.assign(packets=NUMBERS.packets.where(NUMBERS.load != 100, 10.001))
    backwards = NUMBERS.assign(packets=NUMBERS.packets[::-1].to_numpy())
    for drawn, numbers in [(NUMBERS, NUMBERS), (NUMBERS, changed), (backwards, NUMBERS), (NUMBERS, NUMBERS)]:
        out.figure("a", plt.figure(figsize=(1, 1)).subplots().plot(drawn.load, drawn.packets)[0].figure, numbers)
    for numbers in (NUMBERS, changed):
        out.table("a", numbers)
    assert stored[0] == stored[3]
    assert len(set(stored)) == 5


def test_a_digest_ignores_the_last_bits_of_a_float(out, stored):
    ties = np.array([12345.65, 0.1234565, 575.125 * 0.058, 0])
    for noise in (-3e-16, 0, 3e-16):
        out.table("a", pd.DataFrame({"value": ties * (1 + noise) + noise / 10}))
    assert len(set(stored)) == 1


@pytest.mark.filterwarnings("ignore:The copy keyword is deprecated")  # seaborn.objects still passes it to pandas
@pytest.mark.parametrize(
    "draw",
    [
        sns.lineplot,
        sns.relplot,
        lambda *a, **k: so.Plot(*a, **k).add(so.Line()),
    ],
    ids=["axes", "grid", "plot"],
)
def test_what_seaborn_returns_is_saved(out, tmp_path, draw):
    out.figure("a", draw(NUMBERS, x="load", y="packets"), NUMBERS)
    picture = plt.imread(tmp_path / "a.png")
    assert (picture[..., 2] - picture[..., 0] > 0.2).sum() > 500  # the curve is blue
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_measurements_are_saved_as_numbers(out, tmp_path):
    claims = report.Claims()
    claims.value("gain", 1, pd.Series([0.92, 0.9, 0.95]), "+.0%")
    claims.above("size", 3, 2)
    claims.above("absent", np.nan)
    out.table("claims", claims.table())
    assert (tmp_path / "claims.csv").read_text().splitlines() == [
        "claim,printed_is,printed,measured,measured_low,measured_high,verdict",
        "gain,,1,0.92,0.9,0.95,close",
        "size,above,2,3,,,holds",
        "absent,above,0,,,,not in this run",
    ]


def typeset(body, folder):
    """What pdflatex says of a document that loads no package."""
    (folder / "page.tex").write_text(r"\documentclass{article}\begin{document}" + body + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "page"]
    return subprocess.check_output(command, cwd=folder, stdin=subprocess.DEVNULL, text=True)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_whatever_the_text(out, tmp_path):
    names = ["[mine]", "*a_b & 5% {x}", r"\input $^~#", "2ℓ × −1 < 3"]
    out.table("t", pd.DataFrame({"a_1": [0.5, np.nan, 2, 1e-7], "b": names}, pd.Index(names, name="family")))
    assert r"{[}mine] & 0.5 & {[}mine] \\" in (tmp_path / "t.tex").read_text("utf-8")
    assert "Output written" in typeset(r"\input{t}", tmp_path)


def wide_table(pools=3):
    peaks = {f"{pool}_early_rules": Described(2411, ".0f", 2400, 2423) for pool in range(pools)}
    claims = ["DR8, 100 demodulators: li-fan with Early Decode leads driver from, in the authors' files", "short"]
    return pd.DataFrame({"claim": claims, **peaks, "verdict": "does not hold"})


def test_latex_wraps_only_a_table_that_is_too_wide(out, tmp_path):
    out.table("narrow", wide_table()[["claim"]])
    out.table("wide", wide_table())
    assert "Early Decode leads driver from, in the authors' files" in (tmp_path / "narrow.tex").read_text("utf-8")
    assert (tmp_path / "wide.tex").read_text("utf-8").count("2400~to~2423") == 6
    assert r"\begin{tabular}[t]" in (tmp_path / "wide.tex").read_text("utf-8")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("pools", [3, 6])
def test_latex_fits_a_page_of_seven_inches(out, tmp_path, pools):
    out.table("t", wide_table(pools))
    log = typeset(r"\sbox0{\input{t}}\typeout{width \the\wd0}", tmp_path)
    assert 6 < float(re.search(r"width ([\d.]+)pt", log)[1]) / 72.27 <= 7


def test_text_that_looks_like_a_measurement_stays_text(out, tmp_path):
    table = pd.DataFrame({"name": ["above 5", "2 (1 to 3)", "007"]})
    out.table("names", table)
    assert pd.read_csv(tmp_path / "names.csv").equals(table)


def test_a_dark_matplotlibrc_plays_no_part(out, tmp_path):
    plt.style.use("dark_background")
    report.Output(tmp_path).figure("a", plt.figure(figsize=(1, 1)).subplots(), NUMBERS)
    assert plt.imread(tmp_path / "a.png")[0, 0].tolist() == [1, 1, 1, 1]


def test_no_formula_is_saved_and_numbers_are_kept(out, tmp_path):
    formulas, others = (
        ["=1+1", "+1+1", "-A1", "@SUM(A1)", " =1"],
        ["+92%", "-11.6", "-", "a=b"],
    )
    table = pd.DataFrame({"=name": formulas + others, "number": -1.5}, pd.Index(formulas + others, name="family"))
    assert out.table("names", table) is table
    saved = pd.read_csv(tmp_path / "names.csv")
    assert saved["'=name"].tolist() == saved.family.tolist() == [f"'{each}" for each in formulas] + others
    assert set(saved.number) == {-1.5}


@pytest.mark.parametrize("inside", ["", "below"])
def test_a_folder_that_cannot_be_written_is_named_at_once(tmp_path, inside):
    (tmp_path / "taken").touch()
    with pytest.raises(OSError, match=r"output folder .*taken.* cannot be written to"):
        report.Output(tmp_path / "taken" / inside)
