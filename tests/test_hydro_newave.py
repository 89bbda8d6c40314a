"""The import of a NEWAVE deck, trap by trap."""

import json
import sys

import pytest
from hydro_cases import write_deck
from typer.testing import CliRunner

from optmodel import hydro
from optmodel.cli.hydro import app
from optmodel.hydro import CaseError, Link, Thermal

pytest.importorskip("inewave")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    deck = write_deck(tmp_path_factory.mktemp("newave") / "deck")
    return hydro.import_newave(deck, months=18, inflow_year=1931)


def test_the_river_goes_on_through_twins_and_past_unbuilt_plants(case):
    rivers = {name: plant.downstream for name, plant in case.cascade.items()}
    assert rivers == {"ALTO": "DIVISA", "DIVISA": "SÃO FIO", "SÃO FIO": None}


def test_flows_come_from_the_study_s_stations_and_are_made_local(case):
    assert (case.inflows.first, len(case.inflows.span)) == ("1931-01", 48)
    assert case.local[:, 0].tolist() == [200, 50, 250]  # November 1931
    january = hydro.Case(case.cascade, case.inflows, inflow_kind="natural")
    assert january.local[:, 0].tolist() == [100, 50, -30]


def test_storage_machines_and_curves(case):
    first, second, last = case.cascade.values()
    assert (first.storage_start, first.storage_end, second.storage_start) == (2000, 2000, 1500)
    assert (last.storage_min, last.storage_max, last.storage_start) == (2500, 2500, 2500)
    assert (first.turbine_max, first.capacity, first.area) == (260, 130, "SUDESTE")
    assert (first.spill_max, last.spill_max) == (130, 514 - 260)
    assert (first.tailrace, last.tailrace) == ((450, 0.002), (451.5,))
    assert (first.loss, first.productivity) == (2, 0.009)
    assert (last.loss, last.productivity) == (0, pytest.approx(0.009 * 0.98))


def test_least_outflows_are_cut_to_the_drought(case):
    assert [plant.outflow_min for plant in case.cascade.values()] == [500, 30, 30]
    assert case.least_outflows(case.natural).tolist() == pytest.approx([0.9 * 101, 30, 30])


def test_the_electrical_side(case):
    assert (case.labels[0], case.labels[-1]) == ("2023-11", "2025-04")
    assert case.areas == {"SUDESTE": 5000, "NORDESTE": 4000, "NOFICT1": None}
    assert case.load["SUDESTE"][[0, 2, 13, 14]].tolist() == [450, 451, 462, 451]
    assert case.load["NORDESTE"][0] == -20
    assert Link("SUDESTE", "NORDESTE", 70, "2023-11", "2023-12") in case.links
    assert Link("NORDESTE", "SUDESTE", 41, "2025-01", "2025-01") in case.links
    assert list(case.thermals) == [
        Thermal("VELHA", "SUDESTE", 162, 100, 5, "2023-11", "2023-11"),
        Thermal("VELHA", "SUDESTE", 162, 159.65, 5, "2023-12", "2023-12"),
        Thermal("VELHA", "SUDESTE", 162, 110, 8, "2024-01", "2025-04"),
        Thermal("NOVA", "SUDESTE", 81, 300, 0, "2024-03", "2024-12"),
        Thermal("NOVA", "SUDESTE", 81, 300, 0, "2025-03", "2025-04"),
    ]


def test_a_part_of_the_system(tmp_path):
    deck = write_deck(tmp_path / "deck", "utf-8")
    assert list(hydro.import_newave(deck, outlet="divisa").cascade) == ["ALTO", "DIVISA"]
    ends = hydro.import_newave(deck, only=["1", "sao fio"])
    assert ends.cascade["ALTO"].downstream == "SÃO FIO"
    with pytest.raises(CaseError, match=r"no plant 'ALTA'. Did you mean 'ALTO'"):
        hydro.import_newave(deck, outlet="ALTA")


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("term.dat", None, "has no term.dat"),
        ("vazoes.dat", lambda raw: raw[:-1], "vazoes.dat has"),
        ("HIDR.DAT", lambda raw: raw[:5000], "hidr.dat has 5000 bytes"),
        ("confhd.dat", lambda raw: b"", "confhd.dat"),
        ("sistema.dat", lambda raw: raw[:700], "sistema.dat"),
        ("confhd.dat", lambda raw: raw.replace(b"15     0", b"15     1"), "confhd.dat.*cycle"),
        ("confhd.dat", lambda raw: raw.replace(b"15     0", b"15    42"), "unknown code 42"),
        ("clast.dat", lambda raw: raw.replace(b"2 NOVA", b"3 NOVA"), "clast.dat lacks.*NOVA"),
    ],
)
def test_a_damaged_deck_is_refused(tmp_path, name, damage, words):
    path = write_deck(tmp_path / "deck") / name
    if damage:
        path.write_bytes(damage(path.read_bytes()))
    else:
        path.unlink()
    with pytest.raises(CaseError, match=words):
        hydro.import_newave(path.parent)


def test_without_inewave_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "inewave", None)
    with pytest.raises(CaseError, match="extra 'newave'"):
        hydro.import_newave(tmp_path)


def test_import_and_solve_by_the_commands(tmp_path, case):
    deck, folder, out = write_deck(tmp_path / "deck"), tmp_path / "case", tmp_path / "out"
    importing = ["import-newave", deck, folder, "--months", 18, "--set", "inflow_year=1931"]
    solving = ["solve", folder, "--out", out, "--objective", "dispatch"]
    for command, code in (importing, 0), (importing, 2), (solving, 0):
        done = CliRunner().invoke(app, list(map(str, command)))
        assert done.exit_code == code, done.output
    assert hydro.read_case(folder).cascade == case.cascade
    summary = json.loads((out / "summary.json").read_text())
    assert summary["objective_kind"] == "dispatch"
    assert summary["balance_error"] < 1e-6
    assert len((out / "dispatch.csv").read_text().splitlines()) == 1 + 2 * 18
