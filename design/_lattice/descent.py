"""Local descent, and the search for a lattice's best stages from many starts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from subband.design._banks.bank import FloatArray
from subband.design._banks.cascade import Pullback
from subband.design._lattice.stages import Lattice

# A cost and its gradient.
Objective: TypeAlias = Callable[[FloatArray], tuple[float, FloatArray]]
Builder: TypeAlias = Callable[[FloatArray], tuple[FloatArray, Pullback]]

# The Cayley chart flattens far from its centre, so it is centred afresh after this many steps.
_STEPS_PER_CHART = 150
# Enough steps to tell a good start from a bad one, and to finish the best.
_TRIAL_STEPS = 150
_FINAL_STEPS = 3000
_TRIAL_TOLERANCE = 1e-9
# How many of the best lattices of one order the next order grows from.
_BEAM = 3
# Two descents whose costs differ by less than this have found the same minimum.
_SAME_MINIMUM = 1e-4


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a descent ended, and its cost at the start and after each step."""

    point: FloatArray
    costs: tuple[float, ...]

    @property
    def cost(self) -> float:
        return self.costs[-1]

    def convergence(self, label: str, sign: float = 1) -> dict[str, object]:
        """The costs as JSON data for a plot, at no more than 200 of the steps."""
        steps = np.unique(np.geomspace(1, len(self.costs), 200).round().astype(int)) - 1
        values = [sign * float(self.costs[step]) for step in steps]
        return {"label": label, "steps": steps.tolist(), "values": values}

    def gain_convergence(self, stopband_weight: float = 0) -> dict[str, object]:
        """The same for a cost that is minus the coding gain, unless stopbands count too."""
        label, sign = ("cost (dB)", 1) if stopband_weight else ("coding gain (dB)", -1)
        return self.convergence(label, sign)


def descend(
    objective: Objective, start: FloatArray, steps: int, tolerance: float = 1e-14
) -> Descent:
    """L-BFGS, until a step gains less than `tolerance`."""
    from scipy.optimize import minimize

    def flat(point: FloatArray) -> tuple[float, FloatArray]:
        cost, gradient = objective(point.reshape(start.shape))
        return cost, gradient.ravel()

    costs = [objective(start)[0]]
    if not start.size:
        return Descent(start, tuple(costs))
    result = minimize(
        flat,
        start.ravel(),
        jac=True,
        method="L-BFGS-B",
        callback=lambda intermediate_result: costs.append(float(intermediate_result.fun)),
        options={"maxiter": steps, "maxcor": 20, "ftol": tolerance, "gtol": tolerance},
    )
    return Descent(result.x.reshape(start.shape), tuple(costs))


def through(build: Builder, cost: Objective) -> Objective:
    """A cost of filters, as a cost of the parameters that `build` makes them from."""

    def cost_of_parameters(point: FloatArray) -> tuple[float, FloatArray]:
        filters, pullback = build(point)
        value, gradient = cost(filters)
        return value, pullback(gradient)

    return cost_of_parameters


def descend_lattice(
    lattice: Lattice, start: Descent, objective: Objective, steps: int, tolerance: float = 1e-14
) -> Descent:
    stages, costs = start.point, start.costs
    for _ in range(0, steps, _STEPS_PER_CHART):
        in_chart = through(partial(lattice.turned_filters, stages), objective)
        run = descend(in_chart, np.zeros_like(stages), min(steps, _STEPS_PER_CHART), tolerance)
        stages, costs = lattice.turn(stages, run.point)[0], costs[:-1] + run.costs
        if len(run.costs) <= _STEPS_PER_CHART:
            break
    return Descent(lattice.nearest_stages(stages), costs)


def grow(
    lattices: Sequence[Lattice],
    objective: Objective,
    starts: int,
    rng: np.random.Generator,
    advance: Callable[[float], None] = lambda share: None,
) -> Descent:
    """The best stages for the last of `lattices`, each of which is longer than the one before.

    Local minima are severe, so each length starts from the best few of the lengths before it,
    as well as from random stages. `advance` is told the share of the work that is done.
    """
    beams: list[list[Descent]] = []
    for lattice in lattices:
        trials = []
        for count, stages in zip(range(starts), _starts(lattice, beams, rng), strict=False):
            trials.append(_trial(lattice, stages, objective))
            advance((len(beams) + (count + 1) / (starts + 1)) / len(lattices))
        best = [
            descend_lattice(lattice, trial, objective, 2 * _TRIAL_STEPS, _TRIAL_TOLERANCE)
            for trial in distinct(trials)[:_BEAM]
        ]
        beams.append(distinct(best))
    return descend_lattice(lattices[-1], beams[-1][0], objective, _FINAL_STEPS)


def hop(
    lattice: Lattice, best: Descent, objective: Objective, hops: int, rng: np.random.Generator
) -> Descent:
    """Leaves a local minimum by drawing two neighbouring stages afresh, as long as that pays."""
    for _ in range(hops):
        stages, first = best.point.copy(), rng.integers(len(best.point))
        stages[first : first + 2] = lattice.random_stages(rng)[first : first + 2]
        trial = _trial(lattice, stages, objective)
        if trial.cost < best.cost - _SAME_MINIMUM:
            best = descend_lattice(lattice, trial, objective, _FINAL_STEPS)
    return best


def distinct(descents: list[Descent]) -> list[Descent]:
    """Best first, and one for each minimum."""
    ranked = sorted(descents, key=lambda descent: descent.cost)
    gaps = np.diff([-np.inf, *(descent.cost for descent in ranked)])
    return [descent for descent, gap in zip(ranked, gaps, strict=True) if gap > _SAME_MINIMUM]


def _trial(lattice: Lattice, stages: FloatArray, objective: Objective) -> Descent:
    return descend_lattice(lattice, Descent(stages, ()), objective, _TRIAL_STEPS, _TRIAL_TOLERANCE)


def _starts(
    lattice: Lattice, beams: list[list[Descent]], rng: np.random.Generator
) -> Iterator[FloatArray]:
    """Stages to descend from, the most promising first, without end."""
    identity = np.broadcast_to(np.eye(lattice.channels), lattice.free.shape)
    # Two delays with an exchange between them only shift the filters, which keeps a parent's cost.
    exchange = identity @ lattice.symmetries[0]
    parents = [descent.point for beam in beams[:-3:-1] for descent in beam]
    if not parents:
        yield identity.copy()
    while True:
        for parent in parents:
            for filler in (exchange, identity):
                stages = filler.copy()
                kept = len(parent)
                stages[slice(kept) if rng.integers(2) else slice(-kept, None)] = parent
                yield _jostle(lattice, stages, rng)
        yield lattice.random_stages(rng)


def _jostle(lattice: Lattice, stages: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Off any saddle; and, every other time, with one stage reflected, which no descent can do."""
    stages = stages + 0.02 * rng.normal(size=stages.shape)
    if rng.integers(2):
        axis = rng.normal(size=lattice.channels)
        axis -= axis[::-1]
        stage = stages[rng.integers(len(stages))]
        stage -= 2 * np.outer(stage @ axis, axis) / (axis @ axis)
    return lattice.nearest_stages(stages)
