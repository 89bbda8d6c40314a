"""The import of a NEWAVE deck, trap by trap."""

import json
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hydro_cases import run, write_deck, write_whole_deck

from optmodel import OptmodelWarning, hydro
from optmodel.hydro import CaseError, Link, Thermal
from optmodel.hydro.newave.registry import largest_spill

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
    assert (first.spill_max, last.spill_max) == (3 * 390, None)
    assert (first.tailrace, last.tailrace) == ((450, 0.002), (451.5,))
    assert (first.loss, first.productivity) == (2, 0.009)
    assert (last.loss, last.productivity) == (0, pytest.approx(0.009 * 0.98))


def test_least_outflows_are_whole_and_may_be_missed(case):
    assert [plant.outflow_min for plant in case.cascade.values()] == [500, 30, 30]
    assert (case.outflow_cut, case.requirements) == (None, "soft")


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
        done = run(*command)
        assert done.exit_code == code, done.output
    assert hydro.read_case(folder).cascade == case.cascade
    summary = json.loads((out / "summary.json").read_text())
    assert summary["objective_kind"] == "dispatch"
    assert summary["balance_error"] < 1e-6
    assert len((out / "dispatch.csv").read_text().splitlines()) == 1 + 2 * 18


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    deck = write_whole_deck(tmp_path_factory.mktemp("newave") / "deck")
    return deck, *hydro.read_newave(deck, months=None, objective="dispatch")


def test_the_general_data_and_the_load(whole):
    _, case, _ = whole
    assert (case.labels[0], case.labels[-1], case.discount_rate) == ("2023-11", "2024-12", 0.1)
    assert case.load["SUDESTE"][:3] == pytest.approx([470, 470, 451])
    assert hydro.Block("block 1", "SUDESTE", 0.25, 1.3, 1, "2023-11", "2023-12") in case.blocks
    assert (case.load_blocks, case.shortfall_price) == (False, 2500)
    assert Link("SUDESTE", "NORDESTE", 71, "2024-01", "2024-01", loss=0.025) in case.links
    assert case.past_inflows["ALTO"][[0, -1]].tolist() == [21, 20]  # November to October


def test_the_records_of_modif(whole):
    _, case, _ = whole
    first, limits = case.cascade["ALTO"], case.limits
    assert (first.storage_min, first.storage_start, first.turbine_max) == (1400, 2200, 160)
    assert limits.storage_max[0, :4].tolist() == [3000, 2200, 2200, 3000]
    assert limits.storage_min[0, 3:5].tolist() == [1400, 1800]
    assert limits.outflow_min[0, 1:3].tolist() == [30, 70]
    assert limits.turbine_max[0, 6:8] == pytest.approx([144, 90])
    assert limits.turbine_min[0, 6:8].tolist() == [0, 20]
    assert limits.power_max[0, 0] == pytest.approx(0.9 * 80)
    assert limits.power_min[0, :4].tolist() == [0, 10, 10, 20]
    assert (first.surface_min, first.surface_max) == pytest.approx((114, 130))
    assert limits.evaporation[0, :3].tolist() == [0, 80, 0]
    assert case.cascade["DIVISA"].storage_shared == 1100
    assert limits.head(2500, 0, 0)[-1, :2] == pytest.approx([525 - 451.5, 520 - 452.5])


def test_a_plant_that_enters_later_and_withdrawals(whole):
    _, case, _ = whole
    limits = case.limits
    assert list(case.cascade) == ["ALTO", "PROJETO", "DIVISA", "SÃO FIO"]
    assert limits.storage_max[1, 3:5].tolist() == [1000, 3000]
    assert limits.turbine_max[1, 4:6].tolist() == [0, 100]
    assert limits.withdrawal[1] @ case.volume_per_flow == pytest.approx(500)  # the dead volume
    assert limits.withdrawal[2, 1:3].tolist() == [0, 3]


def test_maintenance_ordered_gas_groups_and_reserves(whole):
    _, case, _ = whole
    november, december = case.thermals[:2]
    assert november.output_max == pytest.approx((200 - 100 * 4 / 30) * 0.81)
    assert december.output_max == pytest.approx((200 - 100 * 6 / 31) * 0.81)
    assert (november.output_min, december.output_min) == (50, 5)
    assert [member.plant for member in case.groups] == ["ALTO", "DIVISA", None]
    assert case.group_limits == (
        hydro.GroupLimit("RE 1", 150, "2023-12", "2024-01"),
        hydro.GroupLimit("AGRINT 7", 30, "2023-12", "2024-12"),
    )
    assert case.reserves == (hydro.Reserve("RIO", 0.25, "2024-01", "2024-12"),)
    assert hydro.solve(case).balance_error < 1e-6
    assert hydro.solve(replace(case, objective="energy"), "grad_proj").status == "optimal"


def test_inewave_reads_the_test_s_files_alike(whole):
    from inewave import newave

    def read(kind):
        return getattr(newave, kind).read(str(whole[0] / f"{kind.lower()}.dat"))

    general = read("Dger")
    assert (general.mes_inicio_estudo, general.taxa_de_desconto) == (11, 10)
    assert (general.num_anos_manutencao_utes, general.desconsidera_vazao_minima) == (1, 0)
    assert read("Dsvagua").desvios.valor.sum() == -36
    assert read("Manutt").manutencoes.iloc[0][["duracao", "potencia"]].tolist() == [10, 100]
    assert read("Exph").expansoes.potencia_instalada.max() == 50
    assert read("Ghmin").geracoes.geracao.tolist() == [10, 50]
    assert read("Re").restricoes.restricao.tolist() == [150]


def test_what_is_not_used_is_listed(whole, tmp_path):
    deck, _, unused = whole
    assert {"sar.dat", "modif.dat: the records NUMBAS"} <= set(unused)
    assert not [line for line in unused if line.startswith(("dsvagua", "c_adic"))]
    assert "  sar.dat" in run("import-newave", deck, tmp_path).output


def test_a_switch_in_the_general_data_is_obeyed(tmp_path):
    path = write_whole_deck(tmp_path / "deck") / "dger.dat"
    lines = path.read_text().splitlines()
    lines[5], lines[50] = lines[5][:-2] + "12", lines[50][:-1] + "0"
    path.write_text("\n".join(lines))
    case, unused = hydro.read_newave(path.parent, months=3)
    assert (case.labels[0], case.load["SUDESTE"][0]) == ("2023-12", 450)
    assert "c_adic.dat: switched off in dger.dat" in unused


def test_a_zip_with_other_names_more_gauges_and_a_longer_registry(tmp_path, case):
    deck = write_deck(tmp_path / "deck")
    flows = np.fromfile(deck / "vazoes.dat", "<i4").reshape(-1, 320)
    np.pad(flows, ((0, 0), (0, 280))).tofile(deck / "vazoes.dat")
    registry = (deck / "HIDR.DAT").read_bytes()
    (deck / "HIDR.DAT").write_bytes(registry + registry[-792:] * 272)
    (deck / "modif.dat").rename(deck / "MODIF1.DAT")
    names = ("dger.dat", "sistema.dat", "confhd.dat", "modif1.dat")
    (deck / "arquivos.dat").write_text("".join(f"{'FILE':28}: {name}\n" for name in names))
    with zipfile.ZipFile(tmp_path / "NW.ZIP", "w") as archive:
        for path in deck.iterdir():
            archive.write(path, f"NW/{path.name}")
        archive.writestr("../outside.txt", "")
    before = sorted(tmp_path.rglob("*"))
    assert hydro.import_newave(tmp_path / "NW.ZIP", months=18, inflow_year=1931) == case
    assert sorted(tmp_path.rglob("*")) == before


def test_deficit_tiers_and_a_deck_with_no_thermal_plant(tmp_path):
    deck = write_deck(tmp_path / "deck")
    for name, old, new in (
        ("sistema.dat", b"XXX\r\n   1\r", b"XXX\r\n   2\r"),
        ("sistema.dat", b"0.00    0.00    0.00 1.000 0.000", b"7000    0.00    0.00 0.050 0.950"),
        ("conft.dat", b"EX", b"NC"),
        ("conft.dat", b"NE", b"NC"),
    ):
        (deck / name).write_bytes((deck / name).read_bytes().replace(old, new, 1))
    with pytest.warns(OptmodelWarning, match="no thermal plant"):
        case = hydro.import_newave(deck)
    assert (case.areas["SUDESTE"], case.areas["NORDESTE"]) == (7000, 4000)
    assert case.deficit_tiers == (hydro.DeficitTier("SUDESTE", 0.05, 5000),)


@pytest.mark.parametrize(("peak", "multiple"), [(4000, 3), (2100, 2), (1600, 1.5), (1100, 1)])
def test_spill_is_capped_before_a_tailrace_curve_turns_down(peak, multiple):
    parabola = [400, 20 / peak, -10 / peak**2]
    assert largest_spill(parabola, flood=1000, turbines=100) == 1000 * multiple


def test_a_tailrace_curve_in_pieces(tmp_path):
    deck, kind = write_deck(tmp_path / "deck"), "HIDRELETRICA-CURVAJUSANTE"
    lines = [f"{kind};1;1;400", f"{kind};1;2;451"]
    for index, least, curve in (1, 0, "400;0"), (2, 0, "451;0.003"), (2, 300, "451.3;0.002"):
        lines.append(f"{kind}-POLINOMIOPORPARTES-SEGMENTO;1;{index};1;{least};1e9;{curve};0;0;0")
    (deck / "polinjus.csv").write_text("\n".join(lines))
    tailrace = hydro.import_newave(deck).cascade["ALTO"].tailrace
    levels = np.polynomial.polynomial.polyval([0, 200, 600], tailrace)
    assert levels == pytest.approx([451, 451.6, 452.5], abs=0.02)


def test_a_bad_line_is_named(tmp_path):
    path = write_whole_deck(tmp_path / "deck") / "dsvagua.dat"
    path.write_text(path.read_text().replace("-1.50", "-1,50", 1))
    with pytest.raises(CaseError, match=r"dsvagua.dat, line 3: '-1,50' is not a number"):
        hydro.import_newave(path.parent)


def test_a_gauge_without_past_inflows_takes_its_means_and_the_others_stay(whole, tmp_path):
    path = write_whole_deck(tmp_path / "deck") / "vazpast.dat"
    lines = path.read_text().splitlines()
    path.write_text("\n".join(lines[:3] + lines[4:]))
    case, notes = hydro.read_newave(path.parent, months=12)
    assert "vazpast.dat: it lacks ALTO, for which mean flows stand" in notes
    assert case.past_inflows["ALTO"] == pytest.approx(
        case.mean_natural[list(case.cascade).index("ALTO")], abs=0.01
    )
    assert case.past_inflows["DIVISA"].tolist() == whole[1].past_inflows["DIVISA"].tolist()


def test_past_energies_by_region_and_a_run_s_outputs_get_a_line_each(whole, tmp_path):
    deck = write_whole_deck(tmp_path / "deck")
    (deck / "eafpast.dat").write_text(" NUM SISTEMA  JAN\nXXXX\n" + "   1 SUDESTE  7196.96\n" * 2)
    (deck / "arquivos.dat").write_text("FILE:\n" * 19 + "FILE: eafpast.dat\n")
    for k in range(50):
        (deck / f"cmarg{k:03}.out").touch()
    case, unused = hydro.read_newave(deck, months=3)
    assert case.past_inflows == whole[1].past_inflows
    assert "eafpast.dat: past inflows given as the energy of each region" in unused
    assert [line[-11:] for line in unused if "cmarg" in line] == ["and 42 more"]
