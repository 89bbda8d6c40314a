"""Small hydro cases, and a small NEWAVE deck, for the tests."""

import struct
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
from locations import ROOT
from typer.testing import CliRunner

from optmodel import hydro
from optmodel.cli.hydro import app
from optmodel.hydro import Cascade, Case, Link, Monthly, Plant, Thermal

FOUR_PLANTS = ROOT / "examples" / "hydro" / "four_plants"
TWO_RIVERS = FOUR_PLANTS.with_name("two_rivers")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.ids, self.text = set(), [], set(), ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]
        self.ids |= {value for name, value in attributes if name == "id"}

    def handle_data(self, data):
        self.text += data


def river(years=8, **settings):
    """A reservoir above a run-of-river plant and a second reservoir, in two areas."""
    random = np.random.default_rng(1)
    wet = np.zeros(12 * years)
    for t in range(1, len(wet)):
        wet[t] = 0.7 * wet[t - 1] + 0.25 * random.standard_normal()
    season = (1 + 0.5 * np.cos(np.arange(len(wet)) * np.pi / 6)) * np.exp(wet)
    flows = {
        name: (mean * season * np.exp(0.15 * random.standard_normal(len(wet)))).round(1)
        for name, mean in (("Três Rios", 300), ("Salto", 40), ("Foz", 120))
    }
    plants = [
        Plant(
            "Três Rios", 500, 0.009, (600, 0.012, -6e-7), "Salto", 1000, 6000, 4000,
            storage_end=4000, outflow_min=60, tailrace=(540, 0.002), loss=1.2, area="Sul",
        ),
        Plant("Salto", 380, 0.0088, (520,), "Foz", 90, 90, 90, tailrace=(480, 0.001), area="Sul"),
        Plant(
            "Foz", 800, 0.0089, (440, 0.01), None, 500, 2500, 1500, storage_end=1500,
            tailrace=(400, 0.003), spill_raises_tailrace=False, area="Norte",
        ),
    ]  # fmt: skip
    given = {
        "name": "River",
        "start": "2024-01",
        "months": 6,
        "inflow_year": 2001,
        "demand": Monthly("2024-01", {"Sul": [900.5] * 12, "Norte": [350] * 12}),
        "other_supply": Monthly("2024-01", {"Norte": [50] * 12}),
        "areas": {"Sul": 3000, "Norte": 3000, "Hub": None},
        "thermals": (
            Thermal("Gas", "Sul", 200, 150.5, 20, last="2024-03"),
            Thermal("Gas", "Sul", 250, 180, first="2024-04"),
            Thermal("Oil", "Norte", 500, 700),
        ),
        "links": (Link("Norte", "Hub", 300), Link("Hub", "Sul", 400), Link("Sul", "Norte", 100)),
    }
    return Case(Cascade(plants), Monthly("2000-01", flows), **given | settings)


def every_feature(**settings):
    """The river with constant heads, so that it is linear, and with every table and column."""
    own = {
        "Três Rios": {"surface_min": 90, "surface_max": 250, "evaporation": 30, "region": "Alto",
                      "storage_shared": 4000, "forebay": (630,), "tailrace": (540,)},
        "Salto": {"availability": 0.9, "power_min": 125, "turbine_min": 100, "spill_max": 900,
                  "tailrace": (480,)},
        "Foz": {"withdrawal": 15, "power_max": 250, "tailrace_mean": 401, "end_value": 900,
                "forebay": (455,), "tailrace": (400,)},
    }  # fmt: skip
    case = river(years=2, objective="dispatch", months=4)
    given = {
        "cascade": Cascade(replace(plant, **own[name]) for name, plant in case.cascade.items()),
        "discount_rate": 0.12,
        "requirements": "soft",
        "shortfall_price": 900.0,
        "links": (*case.links[:2], Link("Sul", "Norte", 100, price=1.5, loss=0.02)),
        "changes": (
            hydro.Change("Três Rios", "2024-02", "2024-03", storage_max=4300, evaporation=55),
            hydro.Change("Foz", every=3, storage_min=1700, outflow_min=420, tailrace_level=404),
            hydro.Change("Salto", "2024-04", turbine_max=300, forebay_level=519),
        ),
        "reserves": (hydro.Reserve("Alto", 0.7, "2024-02"),),
        "deficit_tiers": (hydro.DeficitTier("Sul", 0.05, 1100),),
        "blocks": (
            hydro.Block("peak", "Sul", 0.2, 1.2),
            hydro.Block("rest", "Sul", 0.8, 0.95),
            hydro.Block("peak", "Norte", 0.2, 1.1, 0.5, "2024-01", "2024-04"),
        ),
        "groups": (
            hydro.Member("dams", "Três Rios"),
            hydro.Member("dams", "Salto", weight=0.5),
            hydro.Member("line", None, "Hub", "Sul"),
        ),
        "group_limits": (hydro.GroupLimit("dams", 400), hydro.GroupLimit("line", 260, "2024-03")),
        "past_inflows": Monthly("2023-12", {"Três Rios": [400], "Salto": [50], "Foz": [150]}),
    }
    return replace(case, **given | settings)


#: code, name, station, code below, % full, status, regulation, subsystem
DECK_PLANTS = [
    (1, "ALTO", 11, 2, 50.0, "EX", "M", 1),
    (2, "PROJETO", 12, 3, 0.0, "NE", "M", 1),
    (3, "DIVISA", 13, 0, 25.0, "EX", "M", 1),
    (4, "FICT.DIVISA", 13, 5, 25.0, "EX", "M", 2),
    (5, "SÃO FIO", 15, 0, 0.0, "EX", "D", 2),
]
DECK_YEARS = range(1931, 1935)


def deck_flow(station, month):
    """Natural flows. In the first month, the last station has less than the one above it."""
    base = {11: 100, 13: 150, 15: 400}.get(station, 7777)
    return 120 if (station, month) == (15, 0) else base + 10 * (month % 12) + month // 12


def _registry():
    data = bytearray(792 * 320)
    for k in range(320):
        for offset, size in (0, 12), (16, 8), (736, 51), (791, 1):
            data[792 * k + offset : 792 * k + offset + size] = b" " * size
    for code, *_, regulation, subsystem in DECK_PLANTS:
        wild = code == 5
        for offset, layout, *values in (
            (12, "i", 99),  # a station and a plant below that the study does not use
            (24, "i", subsystem),
            (32, "i", 77),
            (40, "2f", 1000, 3000),
            (64, "5f", 500, 0.01, 0, 0, 0),
            (152, "i", 2),
            (156, "5i", 2, 1, 9, 0, 0),  # the third set is beyond the number of sets
            (176, "5f", 50, 30, 99, 0, 0),
            (516, "5i", 100, 60, 99, 0, 0),
            (536, "2f", 0.009, 2.0),
            (548, "5f", 450, 0.002, 0, 0, -1e-9 * wild),
            (692, "f", 451.5),
            (696, "i", 1),
            (708, "i", 30),
            (732, "i", 1 if wild else 2),
            (787, "f", 2500),
            (791, "c", regulation.encode()),
        ):
            struct.pack_into("<" + layout, data, 792 * (code - 1) + offset, *values)
    return bytes(data)


def _years(value, post=False):
    """A study from November 2023 to December 2024."""
    lines = ["2023  " + " " * 80 + f"{value:8d}" * 2]
    lines.append("2024  " + "".join(f"{value + month:8d}" for month in range(1, 13)))
    return lines + ["POS   " + f"{9999:8d}" * 12] * post


def write_deck(folder, encoding="latin-1"):
    two = ["title", "XXXX"]
    texts = {
        "confhd.dat": two
        + [
            f" {code:4d} {name:12} {station:4d}  {below:4d} {1:4d} {fill:6.2f} {status:>4}"
            f"   {1:4d}     {DECK_YEARS[0]}     {DECK_YEARS[-1]}"
            for code, name, station, below, fill, status, *_ in DECK_PLANTS
        ],
        "modif.dat": [*two, " USINA      1", " VAZMIN        500", " VMAXT    12 2023  71.700 '%'"],
        "sistema.dat": [
            *(
                " PATAMAR DE DEFICIT",
                " NUMERO",
                " XXX",
                "   1",
                " CUSTO DO DEFICIT",
                " NUM",
                " XXX",
            ),
            "   1 SUDESTE     0 5000.00    0.00    0.00    0.00 1.000 0.000 0.000 0.000",
            "   2 NORDESTE    0 4000.00    0.00    0.00    0.00 1.000 0.000 0.000 0.000",
            "  11 NOFICT1     1",
            *(" 999", " LIMITES DE INTERCAMBIO", " A   B", " XXX"),
            *("   1   2               0", *_years(70), "", *_years(40)),
            *(" 999", " MERCADO DE ENERGIA TOTAL", " XXX", "   XXXJAN."),
            *("   1", *_years(450, post=True), "   2", *_years(100, post=True)),
            *(" 999", " GERACAO DE USINAS NAO SIMULADAS", " XXX", "   XXXJAN."),
            *("   2    1  EOL", *_years(90), "   2    2  UFV", *_years(30), " 999"),
        ],
        "conft.dat": [
            *two,
            "    1 VELHA             1     EX      1",
            "    2 NOVA              1     NE      2",
        ],
        "term.dat": two
        + [
            f" {code:3d} {name:12}   200.  90.   10.00   0.00" + f"{5:7.2f}" * 12 + f"{8:7.2f}"
            for code, name in ((1, "VELHA"), (2, "NOVA"))
        ],
        "expt.dat": [*two, "   2 POTEF   100.00  3 2024          NOVA"],
        "clast.dat": [
            *two,
            "    1 VELHA        Gas         100.00  110.00  120.00  130.00  140.00",
            "    2 NOVA         Gas         300.00  300.00  300.00  300.00  300.00",
            *(" 9999", " NUM     CUSTO", " XXXX"),
            "    1    159.65  12 2023  12 2023  VELHA",
        ],
    }
    folder.mkdir()
    for name, lines in texts.items():
        (folder / name).write_bytes("".join(line + "\r\n" for line in lines).encode(encoding))
    (folder / "HIDR.DAT").write_bytes(_registry())
    months = range(12 * len(DECK_YEARS) + 12)  # one year more than is declared
    flows = [[deck_flow(station, month) for station in range(1, 321)] for month in months]
    (folder / "vazoes.dat").write_bytes(np.array(flows, "<i4").tobytes())
    return folder


def _twelve(value, width):
    return f"{value:{width}}" * 12


def write_whole_deck(folder):
    """The deck of `write_deck`, with every other file that is read. PROJETO is now being built."""
    two, three = ["title", "XXXX"], ["title", "title", "XXXX"]
    general = {4: 2, 6: 11, 7: 2023, 21: 1931, 26: 10, 33: 1, 34: 2, 63: 0}
    texts = {
        "dger.dat": [f"{'SETTING':21}{general.get(k, 1):4}" for k in range(1, 65)],
        "c_adic.dat": [*two, "   1  SUDESTE        MORE", "2023  " + _twelve(20, 8), " 999"],
        "patamar.dat": [
            *(" NUMERO DE PATAMARES", " XX", "  2", "ANO   DURACAO", "      JAN", "      X.XXXX"),
            *(line for year in (2023, 2024) for line in (
                f"{year}" + "  0.2500" * 12, "    " + "  0.7500" * 12)),
            *(" SUBSISTEMA", " XXX", "    ANO", "   XXXX X.XXXX", "   1"),
            *("   2023" + " 1.3000" * 12, "       " + " 0.9000" * 12, "9999"),
        ],
        "modif.dat": [
            *(*two, " USINA      1", " VMAXT    12 2023  50.000 '%'", " VOLMIN   1400 'h'"),
            *(" VMAXT     2 2024 100.000 '%'", " VAZMINT   1 2024  70.00", " NUMMAQ     1   1"),
            *(" TEIF  10.0", " COEFEVAP  80  12", " COTAREA  -400 1.0 0 0 0", " NUMBAS  2"),
            *(" VMINT     3 2024   1800 'h'", " TURBMAXT  6 2024  90.0", " TURBMINT  6 2024  20.0"),
            *(" USINA      4", " VOLMAX   55.000 '%'"),
            *(" USINA      5", " CFUGA    12 2023 452.500", " CMONT    12 2023 520.000"),
        ],
        "exph.dat": [
            *three,
            "   2 PROJETO      01/2024       2     50.0",
            " " * 44 + "04/2024   50.0   1  1",
            "9999",
        ],
        "dsvagua.dat": [*two, *[f"2024    3{_twelve(-1.5, '7.2f')}    1"] * 2, "9999"],
        "ghmin.dat": [*two, "  1  12 2023  0    10.0", "  1   2 2024  1    50.0", "999"],
        "manutt.dat": [*two, f"{1:20}{'VELHA':17} 1 27112023  10    100.00"],
        "adterm.dat": [*two, "    1  VELHA         1", " " * 22 + f"{80:12.2f}{40:12.2f}", " 9999"],
        "ree.dat": [*three, "   1 RIO            1", " 999"],
        "curva.dat": [
            *(" XXX", "   0  11   1", " SISTEMA", " XXX", "   1       4000.00", " 999", *three),
            *("   1", "2024 " + _twelve(25.0, 6), "9999"),
        ],
        "re.dat": [*two, "  1     1   3", "999", *two, "  1 12 2023  1 2024 0     150.00", "999"],
        "agrint.dat": [
            *(*three, "   7   1   2  1.0000", " 999", *three),
            *("   7  12 2023             60.     20.", " 999"),
        ],
        "loss.dat": [
            *(*two, " 9999") * 3,
            *(*two, " 0001 0002", "      2024   " + " .0400" * 12),
            *(" " * 13 + " .0200" * 12, " 9999"),
        ],
        "penalid.dat": [*two, " VAZMIN        2500.00                1"],
        "vazpast.dat": three + [f"{k:5}{'':13}" + "".join(f"{k + m:10.2f}" for m in range(12))
                                for k in (11, 12, 13, 15)],
        "sar.dat": two,
    }  # fmt: skip
    write_deck(folder)
    for name, lines in texts.items():
        (folder / name).write_text("\n".join([*lines, ""]))
    return folder
