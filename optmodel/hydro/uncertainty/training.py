"""Train a policy by stochastic dual dynamic programming. See docs/methods/sddp.md."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import OptionError
from ..case.definition import Case
from ..reports.training import Estimate, Progress, display
from .arguments import check_limits, resumed, untrained
from .autoregression import Stream
from .chain import Chain
from .cuts import Cuts
from .passes import Findings, Lane, estimate, first_value, kinds_of_passes
from .policy import Method, Policy
from .workers import Workers

#: The stopping rule looks at the bound's rise over this many iterations.
STALL_ITERATIONS = 10
#: A bound can stall for long. So the cost's interval must also reach to within this share of it.
CLOSED_GAP = 0.01
#: The running cost is the mean of the later half of the forward passes, and of at most this many.
RECENT_PASSES = 300
#: The share of a time limit that is kept for the final simulation.
FINAL_SHARE = 0.1
#: The policy's file is written at least this often, in seconds.
SAVE_EVERY = 300.0
#: Cuts are selected in every such iteration. On a large case that takes as long as a pass does.
SELECT_EVERY = 4
#: With risk aversion no gap rests on the bound, so only every such lane makes a pass for it.
RISK_BOUND_EVERY = 4


def train(
    case: Case,
    out: str | os.PathLike[str] | None = None,
    *,
    resume: Policy | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    tolerance: float = 1e-4,
    series: int = 200,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **method: Any,
) -> Policy:
    """Find the cost of the future, and so the value of water, for inflows that are not known.

    Ctrl-C ends the training, and the policy of the last whole iteration is returned.

    Args:
        out: A file in which the policy is kept, during the training and at its end.
        resume: A policy from which to go on. The case may begin later, or in another state.
        time_limit: Seconds. `iterations` limits the iterations of this call.
        tolerance: Stop when ten iterations have raised the bound by less than this share.
        series: How many series estimate the final policy's mean cost.
        executor: A `concurrent.futures` executor or a Dask client. Without one, `workers` is the
            number of local processes. Neither changes the result.
        progress: Whether to show the iterations on standard error; by default, on a terminal.
        method: `seed`, `order`, `openings`, `risk_weight`, `risk_tail`, `extra_years`, `lanes`
            and `cut_selection`. `openings` is a number, or your own by month.
    """
    began = time.time()
    check_limits(
        case, time_limit=time_limit, iterations=iterations, tolerance=tolerance, series=series
    )
    if out is not None and Path(out).is_dir():
        raise OptionError(f"'{out}' is a folder. A policy is one file, such as policy.json.")
    policy = untrained(case, method) if resume is None else resumed(case, resume, method)
    pool = Workers(executor, workers, policy.method.lanes)
    chains = _Chains.of(case, policy)
    policy = _begun(policy, chains)
    end = began + (np.inf if time_limit is None else time_limit)
    deadline = end if time_limit is None or not series else end - FINAL_SHARE * time_limit
    last = policy.history[-1].iteration + (np.inf if iterations is None else iterations)
    zero = began - policy.history[-1].seconds
    first = len(policy.history)
    saved = began
    try:
        with pool, display(case, progress) as show:
            while not (stop := _stop(policy, first, last, deadline, tolerance)):
                policy = _iterate(policy, chains, pool, deadline, zero)
                show(policy.history[-1])
                if out is not None and time.time() > saved + SAVE_EVERY:
                    policy.write(out)
                    saved = time.time()
            policy = replace(policy, stop=stop)
            policy = replace(policy, simulated=_assess(policy, chains.deciding, pool, end, series))
    except KeyboardInterrupt:
        policy = replace(policy, stop="interrupted")
    finally:  # a failure must not lose hours of work either
        if out is not None:
            policy.write(out)
    return policy


@dataclass(frozen=True)
class _Chains:
    """The chain on the policy's planes and, where heads vary, one on the outer planes."""

    deciding: Chain
    bounding: Chain | None

    @classmethod
    def of(cls, case: Case, policy: Policy) -> _Chains:
        chain = Chain.of(case, policy, policy.method.extra_years)
        return cls(chain, chain.outer(case) if chain.curves else None)

    def with_cuts(self, policy: Policy) -> _Chains:
        bounding = self.bounding and self.bounding.with_cuts(policy._bound_cuts)
        return _Chains(self.deciding.with_cuts(policy._cuts), bounding)

    def figures(self) -> tuple[float, float | None]:
        """The lower bound, and what the planes promise if that is something else."""
        value = first_value(self.deciding)
        return (value, None) if self.bounding is None else (first_value(self.bounding), value)

    def learn(self, method: Method, deadline: float, task: tuple[int, int]) -> list[Findings]:
        """The work of one lane in one iteration: what it finds on each chain."""
        number, lane = task
        kinds = kinds_of_passes(self.deciding)
        found = [Lane(self.deciding, (method.seed, Stream.LEARNING, *task), deadline).learn(kinds)]
        if self.bounding is not None:
            turn = (number - 1) * method.lanes + lane
            rests = method.risk_weight and turn % RISK_BOUND_EVERY
            passes = Lane(self.bounding, (method.seed, Stream.BOUNDING, *task), deadline)
            found.append(passes.learn([] if rests else ["fair"]))
        return found


def _begun(policy: Policy, chains: _Chains) -> Policy:
    """With a place for the cuts of the bound, and with the figures of iteration 0."""
    if chains.bounding is not None and not policy._bound_cuts:
        none = Cuts.none(policy._cuts[0].slopes.shape[1])
        policy = replace(policy, _bound_cuts=[none] * len(policy._cuts))
    if policy.history:
        return policy
    bound, promised = chains.with_cuts(policy).figures()
    return replace(policy, history=[Progress(0, 0.0, bound, None, None, promised)])


def _stop(policy: Policy, first: int, last: float, deadline: float, tolerance: float) -> str:
    """`first` is where this call's iterations begin in the history."""
    steps = policy.history[first - 1 :]
    if steps[STALL_ITERATIONS:] and _stalled(steps[-1 - STALL_ITERATIONS], steps[-1], tolerance):
        _, _, bound, cost, margin, promised = steps[-1]
        # Risk aversion, or a head that varies, leaves a gap that no training closes.
        closes = cost is not None and promised is None and not policy.method.risk_weight
        if not closes or (cost or 0.0) - (margin or 0.0) <= bound + CLOSED_GAP * abs(bound):
            return "converged"
    if policy.history[-1].iteration >= last:
        return "iterations"
    return "time limit" if time.time() >= deadline else ""


def _stalled(then: Progress, now: Progress, tolerance: float) -> bool:
    pairs = (then.bound, now.bound), (then.promised or 0.0, now.promised or 0.0)
    return all(later - earlier <= tolerance * abs(later) for earlier, later in pairs)


def _iterate(
    policy: Policy, chains: _Chains, pool: Workers, deadline: float, zero: float
) -> Policy:
    """All lanes start from the same cuts, and their new ones are then joined in a fixed order."""
    method = policy.method
    before = policy.history[-1]
    number = before.iteration + 1
    job = partial(chains.with_cuts(policy).learn, method, deadline)
    deciding, *bounding = zip(
        *pool.each(job, [(number, k) for k in range(method.lanes)]), strict=True
    )
    selects = method.cut_selection and not number % SELECT_EVERY
    select: Callable[[Cuts], Cuts] = Cuts.selected if selects else Cuts.with_trials

    def joined(known: Sequence[Cuts], findings: Sequence[Findings]) -> list[Cuts]:
        by_month = zip(known, *(found.cuts for found in findings), strict=True)
        return [select(Cuts.joined(*own)) for own in by_month]

    costs = [*policy._costs, *(cost for found in deciding for cost in found.costs)]
    policy = replace(
        policy,
        _cuts=joined(policy._cuts, deciding),
        _bound_cuts=joined(policy._bound_cuts, bounding[0]) if bounding else [],
        _costs=costs[-2 * RECENT_PASSES :],
    )
    bound, promised = chains.with_cuts(policy).figures()
    mean, margin, _ = Estimate.of(policy._costs[len(policy._costs) // 2 :]) or (None, None, 0)
    step = Progress(number, time.time() - zero, max(bound, before.bound), mean, margin, promised)
    return replace(policy, history=[*policy.history, step])


def _assess(
    policy: Policy, chain: Chain, pool: Workers, deadline: float, series: int
) -> Estimate | None:
    lanes = policy.method.lanes
    seeds = [(policy.method.seed, Stream.ASSESSING, k) for k in range(series)]
    job = partial(estimate, chain.with_cuts(policy._cuts), deadline)
    by_lane = pool.each(job, [seeds[k::lanes] for k in range(min(series, lanes))])
    return Estimate.of([cost for costs in by_lane for cost in costs])
