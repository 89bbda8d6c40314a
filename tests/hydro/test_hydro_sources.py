"""Workbooks, inflows in other shapes, and the warnings about a case's files."""

import datetime
import json
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hydro_cases import every_feature, river, run
from locations import FILES

from optmodel import OptmodelWarning, hydro
from optmodel.hydro import Cascade, CaseError, Monthly, Plant
from optmodel.hydro.case import months, sources

CASE = river(years=2, objective="dispatch")


@pytest.fixture
def folder(tmp_path):
    hydro.write_case(CASE, tmp_path / "case")
    return tmp_path / "case"


@pytest.fixture
def book(tmp_path):
    hydro.write_case(CASE, tmp_path / "case.xlsx")
    return tmp_path / "case.xlsx"


def test_a_case_that_needs_nothing_new_stays_in_format_1(folder):
    assert "format,1" in (folder / "case.csv").read_text()
    hydro.write_case(replace(CASE, discount_rate=0.1), folder, overwrite=True)
    assert "format,2" in (folder / "case.csv").read_text()


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_every_table_comes_back(tmp_path, name):
    hydro.write_case(every_feature(), tmp_path / name)
    assert hydro.read_case(tmp_path / name) == every_feature()
    with pytest.raises(CaseError, match="already holds a case"):
        hydro.write_case(CASE, tmp_path / name)


def test_a_stored_case_of_format_2_opens_whole():
    """The folder must never be edited: it stands for what users have stored."""
    assert hydro.read_case(FILES / "case_format_2") == every_feature()


def test_a_folder_of_format_1_may_hold_another_file_under_a_later_table_s_name(folder):
    (folder / "changes.csv").write_text("who,what\nme,the demand\n")
    with pytest.warns(OptmodelWarning, match="changes.csv.*left out"):
        assert hydro.read_case(folder) == CASE


def test_a_workbook_as_a_person_keeps_it(book):
    workbook = openpyxl.load_workbook(book)
    sheet = workbook["inflows"]
    for cell in sheet["A"][1:]:
        cell.value = datetime.datetime.strptime(cell.value, "%Y-%m")
    sheet["B2"] = str(sheet["B2"].value).replace(".", ",")
    sheet.insert_rows(1, 2)
    sheet.insert_cols(1)
    sheet["B1"] = "Vazões"
    sheet["J40"].number_format = "0.00"
    workbook["plants"].title = "Plants "
    workbook.create_sheet("Read me")["A1"] = "=1+1"
    workbook.save(book)
    assert hydro.read_case(book) == CASE
    assert hydro.read_case(book.parent) == CASE


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("lots", r"sheet 'plants', row 2: Plant 'Três Rios', turbine_max: 'lots'"),
        ("=250*2", "sheet 'plants', cell C2: The formula has no value"),
        ("#DIV/0!", "'#DIV/0!' is not a number"),
    ],
)
def test_a_fault_in_a_workbook_names_its_sheet(book, value, words):
    workbook = openpyxl.load_workbook(book)
    workbook["plants"]["C2"] = value
    workbook.save(book)
    with pytest.raises(CaseError, match=words):
        hydro.read_case(book)


def test_a_workbook_has_limits(book, monkeypatch):
    monkeypatch.setattr(sources, "MOST_CELLS", 80)
    with pytest.raises(CaseError, match="has over 80 cells"):
        hydro.read_case(book)
    monkeypatch.setattr(sources, "MOST_UNPACKED", 1_000_000)
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2_000_000)
    with pytest.raises(CaseError, match="unpacked, is larger than the limit of 1 MB"):
        hydro.read_case(book)
    book.write_bytes(book.read_bytes()[:500])
    with pytest.raises(CaseError, match="damaged or cut short"):
        hydro.read_case(book)


def test_results_as_a_workbook_keep_names_as_text(tmp_path):
    case = hydro.Case(Cascade([Plant("=1+1", 10, 0.01, (50,))]), Monthly("2024-01", {"=1+1": [5]}))
    book, out = tmp_path / "case.xlsx", tmp_path / "new" / "results.xlsx"
    hydro.write_case(case, book)
    assert run("solve", book, "--out", out).exit_code == 0
    sheets = openpyxl.load_workbook(out)
    name, month, inflow = sheets["schedule"][2][:3]
    assert (name.value, name.data_type, month.value, inflow.value) == ("=1+1", "s", "2024-01", 5)
    assert dict(sheets["summary"].values)["status"] == "optimal"
    assert run("solve", book, "--out", book).exit_code == 2
    assert hydro.read_case(book).cascade == case.cascade


def flows():
    for name, series in CASE.inflows.items():
        for month, flow in zip(CASE.inflows.span, series.tolist(), strict=True):
            yield name, month // 12, month % 12 + 1, flow


def assert_same_inflows(folder, lines, **settings):
    (folder / "inflows.csv").write_text("\n".join(lines), "cp1252")
    found = hydro.read_case(folder, **settings).inflows
    assert found.span == CASE.inflows.span
    assert np.array([*found.values()]) == pytest.approx(np.array([*CASE.inflows.values()]))


def test_a_row_for_each_plant_and_month(folder):
    rows = [f"{y},{m},{name.upper()},{flow}" for name, y, m, flow in flows()]
    assert_same_inflows(folder, ["Year,Month,Plant,Inflow", *reversed(rows)])
    floats = [f"{y}.0,{m}.0,{name},{flow}" for name, y, m, flow in flows()]
    assert_same_inflows(folder, ["Year,Month,Plant,Inflow", *floats])
    with pytest.warns(OptmodelWarning, match="not in the case: Far"):
        assert_same_inflows(folder, ["Year,Month,Plant,Inflow", *rows, "2000,1,Far,3"])
    for lines, words in (
        (rows[1:], "'Três Rios' has no inflow for 2000-01"),
        ([*rows, rows[0]], "row 74: Plant 'Três Rios' has this date in row 2 too"),
        ([row.replace("FOZ", "FOS") for row in rows], "'Foz' has no row. Is it 'FOS'"),
    ):
        with pytest.raises(CaseError, match=words):
            assert_same_inflows(folder, ["Year,Month,Plant,Inflow", *lines])


@pytest.mark.parametrize("date", ["{y}-{m:02}-{d:02}", "{d:02}/{m:02}/{y}", "{m}/{d}/{y} 00:00"])
def test_a_row_for_each_plant_and_day_as_the_operator_publishes_them(folder, date):
    lines = ["nom_bacia;nom_reservatorio;din_instante;val_vazaonatural;val_vazaoincremental"]
    for name, y, m, flow in flows():
        days = months.days(12 * y + m - 1)
        for d in range(1, days + 1):
            value = f"{flow + d - (days + 1) / 2:.2f}".replace(".", ",")
            lines.append(f"RIO;{name};{date.format(y=y, m=m, d=d)};9;{value}")
    assert_same_inflows(folder, lines)
    assert hydro.read_case(folder, inflow_kind="natural").inflows["Foz"][0] == 9
    with pytest.warns(OptmodelWarning, match=r"'Foz' in 2001-12 \(30 of 31\)"):
        (folder / "inflows.csv").write_text("\n".join(lines[:-1]), "cp1252")
        hydro.read_case(folder)


def test_a_row_for_each_plant_and_year(folder):
    lines = ["Vazões médias", "plant;ano;jan;fev;mar;abr;mai;jun;jul;ago;set;out;nov;dez;média"]
    for name, series in CASE.inflows.items():
        for year, row in enumerate(series.reshape(-1, 12).tolist(), 2000):
            lines.append(";".join(map(str, (name, year, *row, 0))))
    assert_same_inflows(folder, lines)
    with pytest.raises(CaseError, match="'Foz' has no inflow for 2001-01"):
        assert_same_inflows(folder, lines[:-1])


@pytest.mark.parametrize(
    "name", ["thermals.csv", "thermal.csv.txt", "Thermal (1).csv", "thermal.xlsx"]
)
def test_a_near_miss_of_a_table_s_name_is_told(folder, name):
    (folder / "thermal.csv").rename(folder / name)
    with pytest.warns(OptmodelWarning, match=r"is not read. If it is the table 'thermal'"):
        hydro.read_case(folder)


def test_other_files_are_no_near_misses(folder):
    hydro.solve(CASE).write(folder)
    for name in "thermal_old.csv", "notes.txt", "levels.png":
        (folder / name).touch()
    assert hydro.read_case(folder) == CASE
    (folder / "plants.csv").rename(folder / "plant.csv")
    with pytest.raises(CaseError, match=r"has no plants.csv. plant.csv is not read"):
        hydro.read_case(folder)


def test_an_impossible_productivity_is_told(folder):
    plants = (
        replace(p, productivity=0.92) if p.name == "Foz" else p for p in CASE.cascade.values()
    )
    hydro.write_case(replace(CASE, cascade=Cascade(plants)), folder, overwrite=True)
    with pytest.warns(OptmodelWarning, match=r"productivity above 0.00981 MW.*'Foz' has 0.92"):
        hydro.read_case(folder)


def test_a_simulation_shows_fuel_and_penalty_apart_and_names_the_plant(tmp_path):
    plants = [
        Plant("Wet", 20, 0.01, (100,), None, 0, 5000, 500, 500, area="a"),
        Plant("Dry", 100, 0.01, (100,), None, 0, 500, 500, 500, area="a"),
    ]
    case = hydro.Case(
        Cascade(plants),
        Monthly("2001-01", {"Wet": [500] * 24, "Dry": [0] * 12 + [200] * 12}),
        objective="dispatch",
        months=2,
        month_length=30,
        demand=Monthly("2001-01", {"a": [150, 20]}),
        areas={"a": 8000},
        thermals=[hydro.Thermal("G", "a", 200, 100)],
    )
    hydro.write_case(case, tmp_path)
    done = run(
        "simulate", tmp_path, "--out", tmp_path, "--rolling", "--years", 2001, "--workers", 1
    )
    assert "fuel 2 160 000, deficit 0, penalties 291 600 000" in done.output
    assert "Missed: 'Dry' (end target)" in done.output
    rolling = json.loads((tmp_path / "simulation.json").read_text())["policies"]["rolling"]
    assert rolling["misses"][0]["largest"] == pytest.approx(100 * 2.592)
    assert rolling["marginal_cost"]["a"]["max"] == pytest.approx(100, rel=1e-3)
    assert "rolling,a,stored_percent,2001-02" in (tmp_path / "area_spread.csv").read_text()


def test_plants_by_year_under_any_heading_and_named_only_once(folder):
    lines = ["Station,Year," + ",".join(f"M{k} (m3/s)" for k in range(1, 13))]
    for name, series in CASE.inflows.items():
        for year, row in enumerate(series.reshape(-1, 12).tolist(), 2000):
            lines.append(",".join(map(str, (name * (year == 2000), year, *row))))
    assert_same_inflows(folder, lines)
    for unit in "-", "m³/s":
        assert_same_inflows(folder, [lines[0], "," + f",{unit}" * 12, *lines[1:]])
    with pytest.raises(CaseError, match=r"row 2: This is a row of units.* 'cfs'"):
        assert_same_inflows(folder, [lines[0], "," + ",cfs" * 12, *lines[1:]])


def test_a_row_of_units_is_skipped_unless_it_has_other_units(folder):
    clean = hydro.read_case(folder)
    file = folder / "thermal.csv"
    header, *rows = file.read_text("utf-8-sig").splitlines()
    units = {"plant": "name", "output_max": "[MW]", "price": "$/MWh"}
    row = ",".join(units.get(column, "-") for column in header.split(","))
    file.write_text("\n".join([header, row, *rows]), "utf-8")
    assert hydro.read_case(folder) == clean
    file.write_text("\n".join([header, row.replace("$/MWh", "$"), *rows]), "utf-8")
    assert hydro.read_case(folder) == clean
    file.write_text("\n".join([header, row.replace("[MW]", "kW"), *rows]), "utf-8")
    with pytest.raises(CaseError, match=r"thermal.csv, row 2: This is a row of units.* 'kW'"):
        hydro.read_case(folder)


def test_a_full_lake_is_full_at_the_end_though_a_head_has_changed(tmp_path):
    lake = Plant("Lake", 300, 0.009, (50,), "Weir", 0, 1000, 1000, 1000)
    case = hydro.Case(
        Cascade([lake, Plant("Weir", 300, 0.009, (20,))]),
        Monthly("2026-01", {"Lake": [100, 100], "Weir": [0, 0]}),
        changes=[hydro.Change("Weir", "2026-02", forebay_level=30)],
    )
    hydro.write_case(case, tmp_path / "case")
    assert "(100.0 %) at the end" in run("solve", tmp_path / "case", "--out", tmp_path).output
