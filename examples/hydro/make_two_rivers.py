"""Write the case two_rivers: python examples/hydro/make_two_rivers.py FOLDER

Everything in it is invented. The record has 40 years, with wet and dry spells that last.
"""

import sys

import numpy as np

from optmodel import hydro

YEARS = 40
#: Each plant's mean local inflow in m3/s, the month of its flood, and the river that it is on.
RIVERS = {"High Lake": (310, 1, 0), "Gorge": (45, 1, 0), "Broad": (150, 2, 0), "Pines": (170, 8, 1)}


def record() -> hydro.Monthly:
    random = np.random.default_rng(7)
    count = 12 * YEARS
    spell, weather = np.zeros((2, 2, count))
    for t in range(1, count):
        common = random.standard_normal(2)
        own = random.standard_normal((2, 2))
        spell[:, t] = 0.96 * spell[:, t - 1] + 0.035 * (common[0] + 0.6 * own[0])
        weather[:, t] = 0.55 * weather[:, t - 1] + 0.13 * (0.5 * common[1] + own[1])
    flows = {}
    for name, (mean, flood, river) in RIVERS.items():
        season = 1 + 0.6 * np.cos((np.arange(count) - flood) * np.pi / 6)
        noise = spell[river] + weather[river] + 0.06 * random.standard_normal(count)
        flows[name] = (mean * season * np.exp(noise)).round()
    return hydro.Monthly("1985-01", flows)


def case() -> hydro.Case:
    plants = [
        hydro.Plant(
            "High Lake", 560, 0.0089, (690, 0.0085, -3.5e-7), "Gorge", 1500, 8000, 5500,
            storage_end=5000, outflow_min=70, tailrace=(630, 0.002), area="North",
            surface_min=110, surface_max=330, evaporation=40,
        ),
        hydro.Plant("Gorge", 520, 0.0088, (628,), "Broad", tailrace=(566, 0.003), area="North"),
        hydro.Plant(
            "Broad", 820, 0.0089, (545, 0.007), None, 600, 2600, 1800, storage_end=1600,
            outflow_min=120, tailrace=(512, 0.002), withdrawal=12, area="North",
        ),
        hydro.Plant(
            "Pines", 330, 0.009, (395, 0.016), None, 300, 1700, 1200, storage_end=1000,
            tailrace=(300, 0.004), area="South",
        ),
    ]  # fmt: skip
    months = np.arange(24)
    growth = 1 + 0.002 * months
    winter = np.cos((months - 6) * np.pi / 6)
    demand = {"North": 640 * growth - 20 * winter, "South": 400 * growth + 30 * winter}
    return hydro.Case(
        hydro.Cascade(plants),
        record(),
        name="Two rivers",
        objective="dispatch",
        start="2025-01",
        months=24,
        inflow_year="mean",
        discount_rate=0.08,
        demand=hydro.Monthly("2025-01", {area: load.round() for area, load in demand.items()}),
        areas={"North": 1500, "South": 1500},
        deficit_tiers=[hydro.DeficitTier(area, 0.05, 700) for area in demand],
        thermals=[
            hydro.Thermal("Coal", "South", 130, 45, 40),
            hydro.Thermal("Gas", "North", 120, 95),
            hydro.Thermal("Oil", "South", 80, 210),
            hydro.Thermal("Diesel", "North", 50, 380),
        ],
        links=[hydro.Link("North", "South", 220), hydro.Link("South", "North", 160)],
    )


if __name__ == "__main__":
    hydro.write_case(case(), sys.argv[1], overwrite=True)
