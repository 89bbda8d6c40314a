"""Cases as planners save them, and results as they open them."""

import codecs
import csv
import io
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from hydro_cases import FOUR_PLANTS, Page, river, run
from hypothesis import given, settings
from hypothesis import strategies as st

from optmodel import hydro
from optmodel.hydro import Cascade, CaseError, Monthly, Plant
from optmodel.hydro.case import months
from optmodel.hydro.reports.diagram import _layout, rivers

CASE = river(years=2, objective="dispatch")


@pytest.fixture
def folder(tmp_path):
    hydro.write_case(CASE, tmp_path / "case")
    return tmp_path / "case"


def edit(path, old, new):
    text = path.read_text("utf-8-sig")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def resave(path, separator=",", encoding="utf-8", cell=str, above="", between=""):
    text = io.StringIO()
    text.write(above)
    for row in csv.reader(io.StringIO(path.read_text("utf-8-sig"))):
        csv.writer(text, delimiter=separator).writerow(map(cell, row))
        text.write(between)
    path.write_bytes(text.getvalue().encode(encoding))


def brazilian(cell):
    if re.fullmatch(r"\d{4}-\d\d", cell):
        return "jan fev mar abr mai jun jul ago set out nov dez".split()[int(cell[5:]) - 1] + (
            "/" + cell[2:4]
        )
    return cell.replace(".", ",")


def test_a_case_comes_back_exactly(folder):
    assert hydro.read_case(folder) == CASE


@pytest.mark.parametrize(
    "style",
    [
        {"separator": ";", "encoding": "cp1252", "cell": brazilian},
        {"separator": "\t", "encoding": "utf-16", "cell": brazilian},
        {"encoding": "utf-16-be"},
        {"encoding": "utf-8-sig", "cell": brazilian},
        {"separator": ";", "above": "sep=;\r\nEstudo de 2024, versão 2;;\r\n;;\r\n"},
        {"between": ",,\r\n\r\n", "cell": lambda cell: f" {cell}\u00a0"},
    ],
)
def test_any_way_of_saving_gives_the_same_case(folder, style):
    for path in folder.iterdir():
        resave(path, **style)
    assert hydro.read_case(folder) == CASE


def test_a_utf8_file_with_one_letter_from_an_old_editor(folder):
    path = folder / "thermal.csv"
    path.write_bytes(path.read_bytes().replace(b"Gas", "Gás".encode()).replace(b"Oil", b"\xd3leo"))
    assert [unit.name for unit in hydro.read_case(folder).thermals] == ["Gás", "Gás", "Óleo"]


def test_letter_case_and_accents_do_not_matter(folder):
    resave(folder / "inflows.csv", cell=lambda cell: cell.upper().replace("Ê", "E"))
    resave(folder / "links.csv", cell=str.lower)
    edit(folder / "plants.csv", "plant,downstream,turbine_max", "Plant,Downstream,Turbine Max")
    edit(folder / "plants.csv", "Rios,Salto", "Rios,SALTO")
    edit(folder / "case.csv", "hm3", "HM³")
    (folder / "plants.csv").rename(folder / "PLANTS.CSV")
    assert hydro.read_case(folder) == CASE


@pytest.mark.parametrize(
    "text",
    "2023-10|2023/10|10/2023|10.2023|202310|2023M10|2023-10-01|2023-10-31 00:00:00|31/10/2023|"
    "10/31/2023|out/23|Oct-23|OCTOBER 2023|outubro de 2023|octubre 2023|1-Oct-23|2023 Oct|"
    "October 1st, 2023|2023-10-01T00:00:00Z|45200|10/23".split("|"),
)
def test_the_spellings_of_a_month(text):
    assert months.label(months.parse(text)) == "2023-10"


@pytest.mark.parametrize("text", ["", "2023", "13/2023", "2023-13", "Total", "oct", "oct nov 23"])
def test_what_is_no_month(text):
    with pytest.raises(CaseError, match="not a month"):
        months.parse(text)


@pytest.mark.parametrize("layout", ["01/{m}/{y}", "{m}/01/{y}"])
def test_a_column_of_dates_shows_which_part_is_the_month(folder, layout):
    def spell(cell):
        return layout.format(y=cell[:4], m=cell[5:]) if re.fullmatch(r"\d{4}-\d\d", cell) else cell

    resave(folder / "inflows.csv", cell=spell)
    assert hydro.read_case(folder) == CASE


def test_two_digit_years_run_on_through_the_century(tmp_path):
    inflows = Monthly("1931-01", dict.fromkeys(CASE.cascade, range(12 * 91)))
    hydro.write_case(replace(CASE, inflows=inflows, inflow_year="mean"), tmp_path)
    resave(tmp_path / "inflows.csv", ";", cell=brazilian)
    assert hydro.read_case(tmp_path).inflows == inflows


@pytest.mark.parametrize(
    ("separator", "cells", "stated", "value"),
    [
        (";", ("1.234", "7"), None, "ambiguous"),
        (";", ("1.234", "7,5"), None, "ambiguous"),
        ("\t", ("1,234", "7"), None, "ambiguous"),
        (",", ('"1,234"', "7"), None, "ambiguous"),
        (";", ("1.5", "7,5"), None, "different decimal marks"),
        (";", ("1.234", "7"), "comma", 1234),
        (";", ("1.234", "7"), "point", 1.234),
        (";", ("1.234", "2.000,5"), None, 1234),
        (";", ("1.234", "7.5"), None, 1.234),
        (";", ("1,234", "7"), None, 1.234),
        (";", ("1 234,5", "7"), None, 1234.5),
        (",", ("1.234", "7"), None, 1.234),
    ],
)
def test_a_number_is_never_guessed(folder, separator, cells, stated, value):
    rows = [("month", "Sul"), *zip(("2024-01", "2024-02"), cells, strict=True)]
    (folder / "other_supply.csv").write_text("\n".join(map(separator.join, rows)))
    given = {"months": 2} | ({"decimal": stated} if stated else {})
    if isinstance(value, str):
        with pytest.raises(CaseError, match=rf"other_supply.csv, row \d.*{value}"):
            hydro.read_case(folder, **given)
    else:
        assert hydro.read_case(folder, **given).other_supply["Sul"][0] == value


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("plants", "Foz,,", "Foz,Salto,", r"row 3: Plant 'Salto' is on a cycle: Salto -> Foz ->"),
        (
            "plants",
            "Salto,Foz",
            "Salto,Fozz",
            r"row 3: Plant 'Salto' .* unknown. Did you mean 'Foz'",
        ),
        ("plants", "\nFoz,", "\nSALTO,", r"row 4: Plant 'SALTO' is a duplicate"),
        (
            "plants",
            "6000,4000",
            "6000,7000",
            r"row 2: Plant 'Três Rios': storage_start 7000 is out",
        ),
        ("plants", "6000,4000", "6000,", r"row 2: Plant 'Três Rios': storage_start is empty"),
        ("plants", "Foz,380", "Foz,lots", r"row 3: Plant 'Salto', turbine_max: 'lots' is not a"),
        ("plants", "0.0088", "0,0088", r"row 3: The row of 'Salto' has a cell under no heading"),
        ("plants", "outflow_min", "outflow_mim", r"row 1: .* unknown. Did you mean 'outflow_min'"),
        ("plants", "Norte", "Nort", r"row 4: Plant 'Foz' names the unknown area 'Nort'"),
        ("inflows", "2000-03", "2002-01", r"row 5: Month 2000-03 is missing"),
        ("inflows", "2000-03", "2000-02", r"row 4: Month 2000-02 is a duplicate of row 3"),
        ("inflows", "Foz", "Fos", r"row 1: Plant 'Foz' has no column. Is it 'Fos'"),
        ("demand", "900.5", "", r"row 2: Area 'Sul', 2024-01: A number is missing"),
        ("demand", "2024-01,900.5,350\n", "", r"row 1: Month 2024-01 is missing"),
        (
            "thermal",
            "2024-04",
            "2024-03",
            r"row 3: Thermal plant 'Gas' has a duplicate for 2024-03",
        ),
        (
            "thermal",
            "Oil,Norte,500,700,0,",
            "Oil,Norte,500,700,600,",
            r"row 4: .*'Oil': output_min",
        ),
        ("areas", "Sul,3000", "Sul,", r"row 2: Area 'Sul' needs a deficit price"),
        ("case", "format,1", "novelty,1\nformat,3", r"row 3: The case is in format 3"),
        (
            "case",
            "months,6",
            "monthz,6",
            r"row 6: 'monthz' is not a setting. Did you mean 'months'",
        ),
        ("case", "months,6", "months,0", r"row 6: 'months' must be a positive"),
        ("case", "2024-01", "01/02/2024", r"row 5: .* may be 2024-02 or 2024-01"),
    ],
)
def test_a_fault_is_reported_with_its_file_and_row(folder, file, old, new, words):
    edit(folder / f"{file}.csv", old, new)
    with pytest.raises(CaseError, match=f"^{file}.csv, {words}"):
        hydro.read_case(folder)


def test_levels_are_fitted(folder):
    edit(folder / "plants.csv", "440,0.01", ",")
    levels = folder / "levels.csv"
    levels.write_text("plant,storage,level\nfoz,500,445\nfoz,1500,455\nfoz,2500,465\n")
    forebay = hydro.read_case(folder, head_degree=1).cascade["Foz"].forebay
    assert forebay == pytest.approx((440, 0.01))
    edit(levels, "2500", "2000")
    with pytest.raises(CaseError, match=r"row 4: Plant 'Foz': The points .* do not cover"):
        hydro.read_case(folder)


def test_a_case_is_replaced_only_on_request_and_wholly(folder):
    plain = hydro.read_case(FOUR_PLANTS)
    with pytest.raises(CaseError, match="already holds a case"):
        hydro.write_case(plain, folder)
    assert hydro.read_case(folder) == CASE
    hydro.write_case(plain, folder, overwrite=True)
    assert hydro.read_case(folder) == replace(plain, start="1954-01")


def test_names_stay_text(tmp_path):
    names = ["=1+1", "<script>x</script>", 'a;"b",c', "007", "@São"]
    case = hydro.Case(
        Cascade(Plant(name, 10, 0.01, (50,)) for name in names),
        Monthly("2024-01", dict.fromkeys(names, (5, 6))),
        name="</title><img src=x>",
        start="2024-01",
        currency="<b>",
    )
    hydro.write_case(case, tmp_path)
    assert hydro.read_case(tmp_path) == case
    hydro.solve(case).write(tmp_path)
    table = (tmp_path / "schedule.csv").read_bytes()
    assert table.startswith(codecs.BOM_UTF8)
    cells = [row["plant"] for row in csv.DictReader(io.StringIO(table.decode("utf-8-sig")))]
    assert cells[::2] == ["'=1+1", names[1], names[2], "'007", "'@São"]
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"script", "img", "b", "link"}
    assert all(name in page.text for name in names)
    assert {link.removeprefix("#") for link in page.links} == page.ids


def test_a_failed_write_leaves_the_old_results(tmp_path, monkeypatch):
    hydro.solve(CASE).write(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    plan, room = hydro.solve(replace(CASE, objective="energy")), [True, True, False]

    def sync(descriptor):
        if not room.pop(0):
            raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", sync)
        plan.write(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    plan.write(tmp_path)
    assert set(os.listdir(tmp_path)) == set(before) - {"dispatch.csv", "dispatch_detail.csv"}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 100), min_size=1, max_size=25))
def test_the_diagram_gives_each_plant_its_own_place_beside_the_next(choices):
    below = [None, *(f"p{choice % (k + 1)}" for k, choice in enumerate(choices))]
    cascade = Cascade(Plant(f"p{k}", 1, 1, (1,), down) for k, down in enumerate(below))
    (course,) = rivers(cascade)
    places = _layout(cascade, course)
    assert len(set(places.values())) == len(cascade)
    for name in course[:-1]:
        assert places[name][0] == places[cascade[name].downstream][0] + 1


def test_the_solve_command(tmp_path):
    done = run("solve", FOUR_PLANTS, "--out", tmp_path / "new")
    assert done.exit_code == 0, done.output
    summary = json.loads((tmp_path / "new" / "summary.json").read_text())
    assert summary["objective"] >= 54.8
    assert (summary["format"], summary["units"]["objective"]) == (1, "GW-months")
    with (tmp_path / "new" / "schedule.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert sum(float(row["power"]) for row in rows) == pytest.approx(summary["objective"])
    assert (len(rows), rows[0]["plant"], rows[0]["month"]) == (48, "São Simão", "1954-01")
    page = Page(tmp_path / "new" / "report.html")
    assert all(word in page.text for word in ("River", "Storage", "Power", "Water value"))


def test_a_plan_with_no_proof_is_written_and_exits_as_feasible(tmp_path):
    done = run("solve", FOUR_PLANTS, "--out", tmp_path, "--solver", "grad_proj", "-o", "max_iter=1")
    assert done.exit_code == 3, done.output
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "feasible"


def test_the_command_refuses_in_a_sentence(tmp_path):
    case, out = shutil.copytree(FOUR_PLANTS, tmp_path / "case"), tmp_path / "out"
    for extra, code, words in (
        (["--set", "months=13"], 2, "Month 1955-01 is missing"),
        (["--set", "month=3"], 2, "Did you mean 'months'"),
        (["--objective", "most"], 2, "energy, thermal, dispatch"),
        (["--solver", "ball_tr"], 2, "ball_tr"),
        (["-o", "toll=1"], 2, "The nearest is 'tol'"),
    ):
        done = run("solve", case, "--out", out, *extra)
        assert (done.exit_code, words in done.output) == (code, True), done.output
    edit(case / "plants.csv", "1.18", "5")
    done = run("solve", case, "--out", out)
    assert (done.exit_code, "plant 'Marimbondo' lacks" in done.output) == (4, True)
    assert not list(out.iterdir())


def test_the_commands_import_lightly_and_need_no_matplotlib(tmp_path):
    script = (
        "import sys; from optmodel.cli.hydro import app\n"
        "assert not {'networkx', 'optmodel.hydro.planning.model'} & set(sys.modules)\n"
        "sys.modules['matplotlib'] = sys.modules['inewave'] = None\n"
        "app(sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, "solve", FOUR_PLANTS, "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "svg" in Page(tmp_path / "report.html").tags
