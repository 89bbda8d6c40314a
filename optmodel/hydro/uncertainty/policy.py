"""A trained policy, and its file. docs/reference/hydro-files.md describes the format."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...output.files import write_files
from ..case import months as calendar
from ..case.cascade import Array
from ..case.definition import Case
from ..case.monthly import Monthly
from ..case.names import CaseError, listing
from ..case.worth import falls
from ..reports.training import Estimate, Progress, Training, training_page
from .autoregression import InflowModel, Season
from .cuts import WHOLE, Cuts
from .formulation import least_future, rivers
from .identity import Identity
from .inflows import require_series, scenario_of
from .production import heads_vary

KIND = "optmodel hydro policy"
POLICY_FORMAT = 3
#: The report draws the water values of this many months,
DRAWN_MONTHS = 4
#: at every 2.5 % of the useful storage.
DRAWN_STORAGES = 41


class Method(NamedTuple):
    """The arguments of `train` that shape the policy, and so hold for all its training."""

    seed: int = 0
    order: int = 1
    openings: int = 12
    risk_weight: float = 0.0
    risk_tail: float = 0.25
    extra_years: int = 0
    lanes: int = 4
    cut_selection: bool = True


@dataclass(frozen=True)
class Policy:
    """The cost of the future after each month, as cuts in the storages and the memory of inflows.

    Attributes:
        case_name, start, months, method: What it was trained on, and with which options.
        history: For each iteration: its `iteration`, `seconds`, `bound`, `cost`, `margin` and
            `promised`.
        simulated: The final policy's cost on the true heads under its own inflow model, if it is
            known: the `mean`, the `margin` of its 95 % interval, and the number of `series`.
        stop: Why the training ended: converged, iterations, time limit or interrupted.
    """

    case_name: str
    start: str
    months: int
    method: Method
    simulated: Estimate | None
    stop: str
    history: Sequence[Progress] = field(repr=False)
    #: A policy of format 1 or 2 knows its case by these alone, and has no identity.
    _fingerprints: Mapping[str, str] = field(repr=False)
    _identity: Identity | None = field(repr=False)
    _plants: Sequence[str] = field(repr=False)
    _reservoirs: Sequence[str] = field(repr=False)
    _inflows: InflowModel = field(repr=False)
    _cuts: Sequence[Cuts] = field(repr=False)
    #: Where heads vary, the cuts on the outer planes. They decide nothing, and give the bound.
    _bound_cuts: Sequence[Cuts] = field(repr=False)
    _costs: Sequence[float] = field(repr=False)

    @property
    def bound(self) -> float:
        """Under the inflow model, no policy has a lower cost on the true heads."""
        return self.history[-1].bound

    @property
    def promised(self) -> float | None:
        """Where heads vary, the cost on the planes that the policy decides by. It is no bound."""
        return self.history[-1].promised

    @property
    def gap(self) -> float | None:
        """(simulated - bound) / simulated. With risk aversion the two are not comparable."""
        if self.simulated is None or self.method.risk_weight:
            return None
        return self.simulated.gap(self.bound)

    def check(self, case: Case) -> None:
        """Raise a `CaseError` unless the policy's cuts hold for this case.

        Its starting storage and its past inflows may be other, and it may cover any stretch of
        the policy's months.
        """
        first = calendar.parse(self.start)
        skipped = case.horizon[0] - first
        if self._identity is None:
            self._refuse(case, self._whole_differences(case))
        if skipped < 0 or skipped + len(case.horizon) > self.months:
            fits = f" Set 'months' to {self.months - skipped}." * (0 <= skipped < self.months)
            raise CaseError(
                f"The policy of the case '{self.case_name}' covers {self.months} months, from "
                f"{self.start} to {calendar.label(first + self.months - 1)}. The case "
                f"'{case.name}' runs from {case.labels[0]} to {case.labels[-1]}.{fits}"
            )
        if self._identity is not None:
            unused = ["end targets"] * bool(self.method.extra_years)
            self._refuse(
                case, [n for n in self._identity.differences(case, skipped) if n not in unused]
            )
        parts = np.concatenate([cuts.parts for cuts in (*self._cuts, *self._bound_cuts)])
        if not ((parts >= WHOLE) & (parts <= rivers(case).max() + 1)).all():
            raise CaseError(f"The policy of the case '{self.case_name}' has damaged cuts.")

    def _whole_differences(self, case: Case) -> list[str]:
        ours, theirs = self._fingerprints, case.fingerprints
        names = [name for name in {**theirs, **ours} if ours.get(name) != theirs.get(name)]
        if not names and list(case.cascade) != list(self._plants):
            return ["the order of the plants"]
        return ["plants" if name == "cascade" else name for name in names]

    def _refuse(self, case: Case, differing: Sequence[str]) -> None:
        if differing:
            hint = (
                " A policy of format 1 or 2 also refuses another start. To lift that, run "
                "'train --resume --iterations 0' on its own case."
            )
            raise CaseError(
                f"The policy was trained on the case '{self.case_name}'. The case '{case.name}' "
                f"differs from it in: {listing(differing)}.{hint * (self._identity is None)}"
            )

    def _from(self, case: Case) -> Policy:
        """The policy from the case's first month on, with the memory of the case's past."""
        self.check(case)
        skipped = case.horizon[0] - calendar.parse(self.start)
        return replace(
            self._with_true_figures(case),
            start=case.labels[0],
            months=self.months - skipped,
            _identity=self._identity and self._identity.later(skipped),
            _inflows=self._inflows.begun(case, skipped),
            _cuts=self._cuts[skipped:],
            _bound_cuts=self._bound_cuts[skipped:],
        )

    def _with_true_figures(self, case: Case) -> Policy:
        """Formats 1 and 2 have the figures of the planes. Where heads vary, these only promise."""
        if self._identity is not None or self.promised is not None or not heads_vary(case).any():
            return self
        floor = least_future(case)
        history = [
            Progress(s.iteration, s.seconds, floor, None, None, s.bound) for s in self.history
        ]
        return replace(self, history=history, simulated=None, _costs=[])

    def final_cuts(self, case: Case, natural: Array) -> tuple[Array, Array] | None:
        """(a, B): after the case's months with these natural flows, max(a + B @ storage) follows.

        It is None where the policy's own horizon ends.
        """
        own = self._from(case)
        t = len(case.horizon) - 1
        if t == len(own._cuts) - 1:
            return None
        cuts = own._cuts[t].on_whole(own._cuts[t].trials)
        by_storage, by_memory = np.hsplit(cuts.slopes, [len(self._reservoirs)])
        intercepts = cuts.intercepts + by_memory @ own._inflows.recall(natural)
        return np.r_[least_future(case), intercepts], np.pad(by_storage, ((1, 0), (0, 0)))

    def inflow_series(self, case: Case, count: int, seed: int = 0) -> dict[str, Monthly]:
        """Scenarios from the policy's own inflow model: those that `simulate_policy` draws."""
        require_series(case, count, seed)
        model = self._from(case)._inflows
        return {
            str(k + 1): scenario_of(case, model.sample(len(case.horizon), seed, k))
            for k in range(count)
        }

    def water_values(
        self, month: str, storage: Mapping[str, float], case: Case | None = None
    ) -> dict[str, float]:
        """What one more unit of volume in each reservoir saves after that month's end.

        `storage` has every reservoir. The inflows until then are taken to be as expected,
        after the past inflows of `case` if that is given.
        """
        if case is not None:
            return self._from(case).water_values(month, storage)
        t = calendar.parse(month) - calendar.parse(self.start)
        if not 0 <= t < self.months:
            raise CaseError(f"{month} is not among the policy's {self.months} months.")
        if lacking := [name for name in self._reservoirs if name not in storage]:
            raise CaseError(f"The storage of {listing(lacking)} is missing.")
        volumes = np.array([storage[name] for name in self._reservoirs], float)
        return dict(zip(self._reservoirs, self._values(t, volumes[None])[0].tolist(), strict=True))

    def _values(self, t: int, storages: Array) -> Array:
        flows = self._inflows.expected(np.zeros((len(self._plants), 0)), t + 1)
        memories = np.tile(self._inflows.recall(flows), (len(storages), 1))
        states = np.hstack((storages, memories))
        cuts = self._cuts[t].on_whole(states)
        if not len(cuts.intercepts):
            return np.zeros(storages.shape)
        return -cuts.slopes[cuts.at(states).argmax(axis=1), : storages.shape[1]] + 0.0

    def _training(self, case: Case) -> Training:
        """What the report shows. All reservoirs are equally full, and a value is per MWh."""
        plants = [case.cascade[name] for name in self._reservoirs]
        shares = np.linspace(0, 1, DRAWN_STORAGES)
        useful = np.array([plant.useful_storage for plant in plants])
        storages = np.array([plant.storage_min for plant in plants]) + np.outer(shares, useful)
        fall = falls(case)
        energy = useful * [fall[name] for name in self._reservoirs]
        areas = np.array([plant.area for plant in plants], object)
        last = min(len(case.horizon), len(self._cuts) - 1, 12)
        curves: dict[str, dict[str, Array]] = {}
        for t in range(last)[:: max(1, last // DRAWN_MONTHS)]:
            worth = self._values(t, storages) * useful * case.volume_per_flow[t]
            for area in dict.fromkeys(areas):
                own = areas == area
                per_energy = worth[:, own].sum(axis=1) / (
                    energy[own].sum() * case.megawatt_hours[t]
                )
                curves.setdefault(area, {})[case.labels[t]] = per_energy
        return Training(
            self.history, self.simulated, self.gap, self.method._asdict(), self.stop, curves
        )

    def write_report(self, case: Case, file: str | os.PathLike[str]) -> None:
        """Write a page that shows the convergence, and the water values against storage."""
        path = Path(file)
        write_files(path.parent, {path.name: training_page(case, self._from(case)._training(case))})

    def write(self, file: str | os.PathLike[str]) -> None:
        """Write the policy as JSON. An older file is replaced only when the new one is whole."""
        content = {
            "kind": KIND,
            "format": POLICY_FORMAT,
            "case": self.case_name,
            "start": self.start,
            "months": self.months,
            "method": self.method._asdict(),
            "stop": self.stop,
            "bound": self.bound,
            "simulated": self.simulated and self.simulated._asdict(),
            "fingerprints": self._fingerprints,
            "identity": self._identity and self._identity._asdict(),
            "plants": self._plants,
            "reservoirs": self._reservoirs,
            "history": [step._asdict() for step in self.history],
            "costs": self._costs,
            "inflows": self._inflows._asdict()
            | {"seasons": [season._asdict() for season in self._inflows.seasons]},
            "cuts": [cuts._asdict() for cuts in self._cuts],
            "bound_cuts": [cuts._asdict() for cuts in self._bound_cuts],
        }
        lines = (
            f'"{key}": {json.dumps(value, default=np.ndarray.tolist, separators=(",", ":"))}'
            for key, value in content.items()
        )
        path = Path(file)
        write_files(path.parent, {path.name: "{\n" + ",\n".join(lines) + "\n}\n"})


def read_policy(file: str | os.PathLike[str]) -> Policy:
    """The policy in a file. It holds only numbers and names, and nothing in it is run."""
    try:
        content = json.loads(Path(file).read_bytes())
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise CaseError(f"{file} is not a policy, or it is cut short. 'hydro train' writes one.")
    if content.get("format") not in range(1, POLICY_FORMAT + 1):
        raise CaseError(
            f"{file} is a policy in format {content.get('format')}, and this version of optmodel "
            f"reads formats 1 to {POLICY_FORMAT}."
        )
    try:
        return _policy(content)
    except (LookupError, TypeError, ValueError) as error:
        raise CaseError(f"The policy in {file} is damaged ({error!r}).") from None


def _array(values: Any, *shape: int) -> Array:
    found = np.array(values, float)
    found = found.reshape([len(found) if size < 0 else size for size in shape])
    if not np.isfinite(found).all():
        raise ValueError("a number is not finite")
    return found


def _cuts(content: Mapping[str, Any], state: int, version: int) -> Cuts:
    """Format 1 has cuts on the whole cost only."""
    count = len(content["intercepts"])
    return Cuts(
        _array(content["intercepts"], count),
        _array(content["slopes"], count, state),
        _array(content["parts"] if version > 1 else [WHOLE] * count, count).astype(np.intp),
        _array(content["trials"], -1, state),
    )


def _identity(content: Mapping[str, Any] | None) -> Identity | None:
    if content is None:
        return None
    months = {name: list(own) for name, own in dict(content["months"]).items()}
    if "plants" not in months:
        raise ValueError("it has no digest of the plants")
    if content["record"] is None:
        return Identity(months, None, content["beginning"])
    first, count, digest = content["record"]
    return Identity(months, (int(first), int(count), digest), content["beginning"])


def _policy(content: Mapping[str, Any]) -> Policy:
    model = content["inflows"]
    count = len(content["plants"])
    memory = _array(model["memory"], -1)
    size = len(memory)
    seasons = [
        Season(
            _array(s["probabilities"], -1),
            _array(s["noise"], len(s["probabilities"]), count),
            _array(s["base"], count),
            _array(s["gain"], count, size),
            _array(s["carry"], size, size),
            _array(s["intake"], size, count),
        )
        for s in model["seasons"]
    ]
    state = size + len(content["reservoirs"])
    cuts = [_cuts(own, state, content["format"]) for own in content["cuts"]]
    bound_cuts = [_cuts(own, state, content["format"]) for own in content.get("bound_cuts", ())]
    method = Method(**content["method"])
    order = [range(len(seasons))[k] for k in model["order"]]
    history = [Progress(**step) for step in content["history"]]
    if not history or not len(order) == len(cuts) == content["months"] + 12 * method.extra_years:
        raise ValueError("its parts differ in length")
    if len(bound_cuts) not in (0, len(cuts)):
        raise ValueError("its two kinds of cuts differ in length")
    return Policy(
        content["case"],
        content["start"],
        content["months"],
        method,
        content["simulated"] and Estimate(**content["simulated"]),
        content["stop"],
        history,
        dict(content["fingerprints"]),
        _identity(content.get("identity")),
        content["plants"],
        content["reservoirs"],
        InflowModel(seasons, order, memory),
        cuts,
        bound_cuts,
        content["costs"],
    )
