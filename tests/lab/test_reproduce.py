"""The page of the dissertations' tables."""

import re
import sys
from html.parser import HTMLParser

import pytest
from models import rosenbrock
from typer.testing import CliRunner

from optmodel.cli.app import app
from optmodel.lab.reproduce import ferreira, gomes, hsing, penachi, rerun, santos
from optmodel.lab.reproduce.page import page
from optmodel.lab.reproduce.tables import UNEXPLAINED, Chapter, Row, Table, solve


def reproduce(folder):
    words = ["lab", "reproduce", "--out", str(folder)]
    return CliRunner().invoke(app, words, catch_exceptions=False)


class Page(HTMLParser):
    """The rows of each section's table, as lists of text."""

    def __init__(self, text):
        super().__init__()
        self.text, self.tables, self.links, self.anchors = text, {}, set(), set()
        self.rows, self.in_cell = [], False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.anchors.add(attributes.get("id"))
        self.links |= {attributes[key] for key in ("href", "src") if key in attributes}
        if tag == "section":
            self.rows = self.tables[attributes["id"]] = []
        elif tag == "tr":
            self.rows.append([])
        elif tag == "td":
            self.rows[-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag != "td"

    def handle_data(self, text):
        if self.in_cell:
            self.rows[-1][-1] += text

    def column(self, table, k):
        return [row[k] for row in self.tables[table] if row]


def test_the_whole_page(tmp_path, monkeypatch):
    """One test, so that a parallel run builds the page once."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    few = dict([*penachi._ordinary().items()][::8])  # no printed figure rests on these
    monkeypatch.setattr(penachi, "_ordinary", lambda: few)
    assert reproduce(tmp_path / "new").exit_code == 0
    (path,) = (tmp_path / "new").iterdir()
    found = Page(path.read_text("utf-8"))
    assert path.name == "index.html" and found.text.count("<svg") == 8
    assert {link.removeprefix("#") for link in found.links} <= found.anchors
    assert not re.search(r"<script|<link|url\(|@import|\bnan\b", found.text)
    assert UNEXPLAINED not in found.text

    def agreeing(table):
        return sum(mark.startswith("=") for mark in found.column(table, -1))

    assert agreeing("gomes-1") >= 14 and agreeing("penachi-1") == 39
    assert agreeing("gomes-2") >= 11 and agreeing("santos-5") >= 50
    assert found.column("hsing-2", -1)[-1] == "=" and found.column("hsing-3", 4) == ["1"] * 3
    assert sum(agreeing(f"santos-{k}") for k in (1, 2, 3)) >= 34
    assert found.column("gomes-3", -4) == ["3153.67", "8448.13", "8448.13"]
    assert found.column("ferreira-1", -4)[::7] == ["422.78", "3382.22"]
    assert found.column("ferreira-2", 4)[-1] == "68.4255"
    assert found.column("hsing-1", -5) == ["6.0098"] * 3 + ["73.0353"] * 4 + ["159.0000"] * 3
    assert found.column("penachi-2", 2)[:4] == ["none", "1, 2, 3, 4, 5, 6", "2, 5", "2, 5"]
    assert "16 in the rerun, and 0 by default" in found.text
    assert found.column("penachi-3", 6)[0] == "60%"  # A0 is trapped from 16 of the 40 starts
    for table in "gomes-1", "gomes-3", "ferreira-4", "santos-1", "hsing-1", "penachi-1":
        assert set(found.column(table, -2)) == {"optimal"}


@pytest.mark.parametrize("chapter", [gomes, ferreira, santos, hsing], ids=lambda c: c.__name__[23:])
def test_no_reason_excuses_a_rerun_that_has_gone_wrong(chapter, monkeypatch):
    """Each solve is stopped at its start, which no study of a row has seen."""

    def broken(solver, model, **options):
        return solve(solver, model, **options | {"max_iter": 0})

    monkeypatch.setattr(chapter, "solve", broken)
    rows = [row for table in chapter.chapter().tables for row in table.rows if not row.agrees]
    assert len(rows) > 5 and [row.label for row in rows if row.reasons] == []


def test_a_remark_on_a_maximiser_does_not_excuse_a_run_that_should_not_end_there(monkeypatch):
    monkeypatch.setattr(penachi.penachi, "TABLES", {"parabola": [((0, 1), 33.7)]})
    monkeypatch.setattr(penachi, "VARIANTS", ["A0"])
    models = {"parabola (0, 1)": penachi.penachi.symmetric("parabola", (0, 1))}
    (row,) = penachi._starts(penachi._compare(models)).rows
    assert row.notes == [UNEXPLAINED, penachi.ON_AXIS]


def test_a_reason_is_withheld_if_the_rerun_does_not_bear_it_out(monkeypatch):
    build, optimum = hsing.PROBLEMS[1]
    monkeypatch.setitem(hsing.PROBLEMS, 1, (build, optimum + 1))
    monkeypatch.setattr(hsing, "PRINTED", hsing.PRINTED[:1])
    text = page([hsing.chapter()])
    assert UNEXPLAINED in text and "GINO" not in text


def test_text_stays_text():
    row = Row("<i>", ["<i>"], ["1"], ["1"], False, ["`a<i>`"])
    table = Table("<i>", "<i>", ("<i>", ["<i>"], ["b"], ["c"]), [row], "<i>")
    text = page([Chapter("A", 1, "<i>", [table])])
    assert "<i>" not in text and "<code>a&lt;i&gt;</code>" in text


def test_only_its_own_page_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(rerun, "AUTHORS", ())
    assert [reproduce(tmp_path).exit_code for _ in range(2)] == [0, 0]
    (tmp_path / "index.html").write_text("my course")
    done = reproduce(tmp_path)
    assert done.exit_code == 2 and "Name another folder" in done.output
    assert (tmp_path / "index.html").read_text() == "my course"
    done = reproduce(tmp_path / "index.html")
    assert done.exit_code == 2 and "Cannot write" in done.output


def test_ctrl_c_in_one_solve_ends_them_all():
    def stop(step):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve("auglag", rosenbrock(), callback=stop)
