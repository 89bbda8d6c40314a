"""The model that a method of Hsing (1995) holds, and the masters that it solves on it."""

from __future__ import annotations

import math

import numpy as np

from optmodel.numerics.arrays import largest

from ..search.ending import Reason
from ..search.incumbent import Visit
from ..search.masters import outer
from ..search.masters.approximation import Approximation
from ..search.masters.master import SUGGESTING_GAP, Answer, Effort
from .options import RegionOptions

#: The nodes of a local master, which only suggests a step.
LOCAL_NODES = 100
#: The relative gap of the first, which only gives a point to start from.
FIRST_GAP = 0.1


class Walk:
    """What Hsing's methods do in a step: choose the cuts, ask a master, and visit its solution.

    This is on the extended formulation: the valid cuts all stay, and only the others come and go.

    Attributes:
        model: The visits whose cuts the master holds.
    """

    #: Whether a method goes on to certify its stop by its own steps.
    certifies_itself = False

    def __init__(self, search: Approximation) -> None:
        self.search = search
        self.options: RegionOptions = search.record.run.options
        self.model: list[Visit] = []
        self.steps = 0
        widths = np.array(search.model.upper) - np.array(search.model.lower)
        self.binary = bool((widths[search.choices.decisions] <= 1).all())

    def first(self) -> Visit | None:
        """What a first master suggests."""
        search = self.search
        effort = search.exact()._replace(relative_gap=FIRST_GAP, nodes=LOCAL_NODES)
        answer, visit = outer.step(search, effort)
        search.report(visit, answer)
        return search.record.best or visit

    def effort(self) -> Effort:
        return self.search.exact()._replace(relative_gap=SUGGESTING_GAP, nodes=LOCAL_NODES)

    @property
    def going(self) -> bool:
        return self.steps < self.options.local_steps and not self.search.record.closed

    def use(self, visits: list[Visit]) -> None:
        self.model = list(visits)
        self.search.pool.use([visit.candidate for visit in visits])

    def add(self, visit: Visit, rows_only: bool = False) -> None:
        if not rows_only:
            self.model.append(visit)
        self.search.pool.extend(visit.candidate, rows_only=rows_only)

    def leave(self, visit: Visit) -> None:
        """Exclude an assignment of binaries at once. Others wait until a master returns to them."""
        if self.binary:
            self.search.visits.exclude(visit)

    def ask(self, centre: Visit | None = None, radius: float = math.inf) -> Answer:
        self.steps += 1
        if centre is None or radius == math.inf:
            return self.search.ask(self.effort())
        with self.search.region(centre, radius, self.options.region == "all", self.options.norm):
            return self.search.ask(self.effort(), restricted=True)

    def follow(self, answer: Answer) -> Visit:
        return self.search.visits.follow(answer.points[0])

    def promises(self, answer: Answer, value: float) -> bool:
        """Whether the master's solution may be better than a value."""
        return bool(answer.points) and answer.value < value - self.search.record.tolerance

    def returned(self, answer: Answer, radius: float = math.inf) -> bool:
        """Whether the master came back to a visit. It then gets its cuts, or is excluded."""
        visit = self.search.visits.seen(answer.points[0])
        if visit is not None:
            if any(visit is held for held in self.model):
                self.search.visits.exclude(visit)
            else:
                self.add(visit)
            self.report(answer, visit, "repeat", radius)
        return visit is not None

    def distance(self, a: Visit, b: Visit) -> float:
        everything = self.options.region == "all"
        move = a.position(everything) - b.position(everything)
        return largest(move) if self.options.norm == "max" else float(abs(move).sum())

    def report(
        self, answer: Answer, visit: Visit | None, step: str, radius: float = math.inf
    ) -> None:
        shown: dict[str, float | str] = {"radius": radius} if radius < math.inf else {}
        self.search.report(visit, answer, **shown, step=step, points=len(self.model))

    def begin_certificate(self) -> None:
        """Record what the local method reached alone, the first time that it stops."""
        record = self.search.record
        if record.phase == "local":
            record.run.figures["local masters"] = record.run.counts["masters"]
            if record.best:
                record.run.figures["local objective"] = record.shown(record.upper)
        record.phase = "certify"

    def stopped_within(self, radius: float) -> None:
        if radius < math.inf and not self.options.certify:
            self.search.record.stop(Reason.WITHIN_REGION, f"{radius:.3g}")
