"""Small hydro cases, and a small NEWAVE deck, for the tests."""

import struct
from pathlib import Path

import numpy as np

from optmodel.hydro import Cascade, Case, Link, Monthly, Plant, Thermal

FOUR_PLANTS = Path(__file__).parent.parent / "examples" / "hydro" / "four_plants"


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
