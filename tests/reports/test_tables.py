"""Tables show a result's figures, and labels stay text in every format."""

import json
import os
import pickle
import re
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest

import svydesign as sv
from svydesign import SurveyError, report_table

LABELS = ["<b>x</b> &amp;", "a|b *c* _d_ [e](f) `g` \\", "=1+1", "$5 100% #1 ~{}^", "two\nlines"]


@pytest.fixture
def awkward():
    frame = pd.DataFrame({"<i>&": LABELS, "estimate": -1.5, "se": 0.25})
    return report_table(frame, title="<u>$ & %</u>", notes="# <hr>")


class Cells(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_html(awkward):
    cells = Cells(awkward.to_html())
    assert not cells.tags & {"b", "i", "u", "hr"}
    assert set(cells.texts) >= {*LABELS, "<i>&", "<u>$ & %</u>", "# <hr>", "-1.50"}


def test_markdown(awkward):
    lines = awkward.to_markdown().splitlines()
    rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in lines if line.startswith("|")]
    assert [len(row) for row in rows] == [3] * 7
    assert [row[0].strip() for row in rows[2:4]] == [
        "&lt;b>x&lt;/b> &amp;amp;",
        r"a\|b \*c\* \_d\_ \[e\](f) \`g\` \\",
    ]
    assert lines[-1] == r"\# &lt;hr>"


def test_latex(awkward):
    latex = awkward.to_latex()
    assert r"\$5 100\% \#1 \textasciitilde{}\{\}\textasciicircum{} & $-$1.50 & 0.25 \\" in latex
    assert r"\caption{\textless{}u\textgreater{}\$ \& \%" in latex
    rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [2] * 6


def test_excel(awkward, tmp_path):
    awkward.to_excel(tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(c.value, c.data_type) for c in sheet["A"][2:7]] == [(text, "s") for text in LABELS]
    assert (sheet["B3"].value, sheet["B3"].number_format) == (-1.5, "#,##0.00")


def test_save_by_suffix(awkward, tmp_path):
    for suffix, start in {"md": "**", "HTML": "<!DOCTYPE", "tex": r"\begin", "txt": "<u>"}.items():
        awkward.save(tmp_path / f"t.{suffix}")
        assert (tmp_path / f"t.{suffix}").read_text(encoding="utf-8").startswith(start)
    awkward.save(tmp_path / "t.csv")
    assert "\n'=1+1,-1.5,0.25\n" in (tmp_path / "t.csv").read_text()
    awkward.save(tmp_path / "t.json")
    assert json.loads((tmp_path / "t.json").read_text())[2]["<i>&"] == "=1+1"
    with pytest.raises(SurveyError, match=r"\.xlsx"):
        awkward.save(tmp_path / "t.pdf")


def test_a_failed_write_leaves_the_old_file(awkward, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "t.md").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SurveyError, match="No space left"):
        awkward.save(tmp_path / "t.md")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("make", "shown"),
    [
        (lambda d: sv.svytotal("~enroll", d), "3,687,178 114,642 (3,462,484, 3,911,871) 200"),
        (lambda d: sv.svyby("~api00", "~stype", d, sv.svymean), "H api00 626 15 (597, 655) 50"),
        (lambda d: sv.svyreg("api00 ~ meals", d), "200 <0.001"),
        (lambda d: sv.svyciprop("~awards", d, level=0.9), "90% CI"),
        (lambda d: sv.svycdf("~api00", d, at=[500.5]), "api00 500.5 0.097"),
        (lambda d: sv.svyttest("api00 ~ awards", d), "196 0.022"),
        (lambda d: sv.svytable("~stype + awards", d), "stype No Yes"),
        (lambda d: sv.svymean("~api00", d).coef, "api00 662.3"),
        (lambda d: pd.DataFrame({"year": [2020], "x": [np.nan]}), "2020 –"),
        (lambda d: pd.DataFrame({"x": []}), "x"),
    ],
)
def test_any_result(strat, tmp_path, make, shown):
    table = pickle.loads(pickle.dumps(report_table(make(strat))))
    assert shown in " ".join(str(table).split())
    for suffix in ("md", "html", "tex", "xlsx", "csv", "json"):
        table.save(tmp_path / f"t.{suffix}")


def test_options(strat):
    result = sv.svymean("~awards", strat)
    table = report_table(result, percent=True, level=0.9, labels={"awardsNo": "None", "n": "Rows"})
    head, _, row = (" ".join(line.split()) for line in str(table).splitlines()[:3])
    assert (head, row) == ("Term Estimate (%) SE 90% CI Rows", "None 36.1 3.4 (30.4, 41.8) 200")
    pd.testing.assert_frame_equal(table.to_frame(), result.to_frame(0.9))
    with pytest.raises(SurveyError, match="Did you mean 'awardsNo'"):
        report_table(result, labels={"awardNo": "None"})
    with pytest.raises(SurveyError, match="apply to estimates"):
        report_table(result.to_frame(), level=0.9)
    with pytest.raises(SurveyError, match="summary_table"):
        report_table(strat)
