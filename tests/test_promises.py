"""Programs and files that were made for a release must work with every later one."""

import csv
import json
from pathlib import Path

import public_surface
import pytest

from optmodel import hydro
from optmodel.hydro import Link, Monthly, Plant, Thermal

#: It must never be edited: it stands for what users have stored.
FORMAT_1 = Path(__file__).parent / "files" / "case_format_1"


def test_the_public_surface_is_as_recorded():
    assert public_surface.text() == public_surface.RECORD.read_text("utf-8"), public_surface.__doc__


def test_a_case_of_format_1_opens_whole():
    case = hydro.read_case(FORMAT_1)
    fitted = case.cascade["São João"].forebay
    assert fitted == pytest.approx((600, 0.01))
    upper = Plant(
        "São João", 500, 0.009, fitted, "Foz", 1000, 5000, 4000, storage_end=3500, end_value=2.5,
        outflow_min=60, spill_max=900, tailrace=(540, 0.002), spill_raises_tailrace=False,
        loss=1.2, capacity=420, area="Sul",
    )  # fmt: skip
    assert case == hydro.Case(
        hydro.Cascade([upper, Plant("Foz", 380, 0.0088, (40,), area="Norte")]),
        Monthly("2001-01", {"São João": [300, 250, 200], "Foz": [340, 280, 220]}),
        name="Every table",
        objective="dispatch",
        start="2024-01",
        months=3,
        inflow_year=2001,
        inflow_kind="natural",
        currency="R$",
        month_length="30",
        head_storage="opening",
        outflow_cut=0.9,
        complement_of="capacity",
        demand_factor=1.1,
        demand=Monthly("2024-01", {"Sul": [500, 520, 540], "Norte": [200, 210, 220]}),
        other_supply=Monthly("2024-01", {"Norte": [50, 40, 30]}),
        areas={"Sul": 3000, "Norte": 2500, "Hub": None},
        thermals=(
            Thermal("Gas", "Sul", 400, 150.5, 20, last="2024-02"),
            Thermal("Gas", "Sul", 450, 180, first="2024-03"),
        ),
        links=(Link("Sul", "Hub", 300), Link("Hub", "Norte", 250, "2024-01", "2024-03")),
    )


def test_results_keep_the_columns_and_keys_of_format_1(tmp_path):
    hydro.solve(hydro.read_case(FORMAT_1)).write(tmp_path)
    for name, columns in {
        "schedule": "plant month inflow storage turbined spill head power water_value",
        "dispatch": "area month demand hydro thermal imports deficit surplus marginal_cost",
    }.items():
        with (tmp_path / f"{name}.csv").open(encoding="utf-8-sig") as file:
            assert next(csv.reader(file))[: len(columns.split())] == columns.split()
    summary = json.loads((tmp_path / "summary.json").read_text())
    keys = """format case objective_kind objective status solver message remarks plants start
        months inflow_year energy spilled balance_error thermal_energy deficit_energy
        surplus_energy units"""
    assert summary["format"] == 1 and set(keys.split()) <= set(summary)
