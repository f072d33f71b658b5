"""The banks near a given one that keep its structure, for a descent on any cost of banks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from subband.design._banks import lapped, modulated
from subband.design._banks.bank import Bank, FloatArray, paraunitary_bank
from subband.design._banks.cascade import Pullback
from subband.design._banks.lifting import pair
from subband.design._banks.types import BoolArray
from subband.design._errors import OptionError
from subband.design._lattice.descent import Descent, Objective, descend, descend_lattice, through
from subband.design._lattice.householder import householder_cascade, unit_length
from subband.design._lattice.moments import moment_leakage, with_moments
from subband.design._lattice.objectives import coding_loss, dc_leakage, mix
from subband.design._lattice.ordering import gathering_dc, symmetrized
from subband.design._lattice.stages import Lattice
from subband.design._methods.options import DesignOptions
from subband.design._methods.symmetric.factorization import factorize
from subband.design._methods.symmetric.linear_phase import linear_phase_lattice
from subband.design._methods.symmetric.mirror_image import mirror_image_lattice
from subband.design._methods.symmetric.wavelet_pair import (
    best_pairs,
    differences,
    pair_bank,
    pair_length,
)
from subband.design._theory.spectrum import Spectrum

# A cost, and its gradient by the analysis and by the synthesis filters.
BankCost: TypeAlias = Callable[[Bank], tuple[float, FloatArray, FloatArray]]

# For a leak of all the DC energy, in units of the cost.
_LEAK_PENALTY = 100.0
_TOLERANCE = 1e-7
_STRETCHING_STEPS = 1000
# How far a pair's first step moves its taps; and a move that is too far, with its cost.
_TAP_UNIT, _WILD_MOVE, _WILD_COST = 0.02, 0.3, 100.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Chart(ABC):
    """`point` has a bank's parameters, and `costs` the way there. If `sealed`, it has `moments`."""

    point: FloatArray
    sealed: bool
    moments: int = 1
    costs: tuple[float, ...] = ()

    def descended(self, cost: BankCost, steps: int) -> Self:
        found = self._descent(cost, steps)
        return replace(self, point=found.point, costs=self.costs + found.costs)

    def finished(self) -> Bank:
        bank = self._bank()
        convergence = Descent(self.point, self.costs).convergence("cost")
        return replace(bank, structure={**bank.structure, "convergence": convergence})

    @abstractmethod
    def _descent(self, cost: BankCost, steps: int) -> Descent: ...

    @abstractmethod
    def _bank(self) -> Bank: ...

    def _of_orthonormal(self, cost: BankCost) -> Objective:
        def of_filters(filters: FloatArray) -> tuple[float, FloatArray]:
            value, by_analysis, by_synthesis = cost(paraunitary_bank(filters))
            return value, by_analysis + by_synthesis[:, ::-1]

        return mix((1, of_filters), (_LEAK_PENALTY * self.sealed, moment_leakage(self.moments)))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stages(Chart):
    lattice: Lattice
    name: str

    def _descent(self, cost: BankCost, steps: int) -> Descent:
        start, objective = Descent(self.point, ()), self._of_orthonormal(cost)
        return descend_lattice(self.lattice, start, objective, steps, _TOLERANCE)

    def _bank(self) -> Bank:
        stages = self.point
        if self.moments > 1:
            if (closed := with_moments(self.lattice, stages, self.moments)) is None:
                raise OptionError("The descent lost the vanishing moments; use more taps.")
            stages = closed
        elif self.sealed:
            stages = descend_lattice(self.lattice, Descent(stages, ()), dc_leakage, 150, 0).point
        factors = self.lattice.factorization(stages, np.eye(self.lattice.channels))
        filters = factors.filters()
        filters = symmetrized(filters) if self.name == "linear-phase" else filters
        return paraunitary_bank(filters, self.name, {"lattice": factors.to_json()})


@dataclass(frozen=True, eq=False, kw_only=True)
class _Householder(Chart):
    """The point has a step that turns the last `rotation`, and then the blocks' vectors."""

    rotation: FloatArray

    def _filters(self, point: FloatArray) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        size = len(self.rotation)
        inner, to_vectors = householder_cascade(point[size:])
        inverse = np.linalg.inv(np.eye(size) - (point[:size] - point[:size].T) / 4)
        turned = (2 * inverse - np.eye(size)) @ self.rotation

        def pullback(gradient: FloatArray) -> FloatArray:
            by_step = inverse.T @ gradient @ (inverse @ self.rotation @ inner).T / 2
            return np.vstack([by_step - by_step.T, to_vectors(turned.T @ gradient)])

        return turned @ inner, pullback

    def _descent(self, cost: BankCost, steps: int) -> Descent:
        objective = through(self._filters, self._of_orthonormal(cost))
        return descend(objective, self.point, steps, _TOLERANCE)

    def _bank(self) -> Bank:
        filters, vectors = self._filters(self.point)[0], self.point[len(self.rotation) :]
        filters = gathering_dc(filters) @ filters if self.sealed else filters
        structure = {"vectors": unit_length(vectors).tolist()}
        return paraunitary_bank(filters, "compaction", structure)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stretched(Chart):
    """The point has the matrices of `lapped`. Sealed, neither side of the first leaks DC."""

    is_symmetric: BoolArray

    def _descent(self, cost: BankCost, steps: int) -> Descent:
        def objective(point: FloatArray) -> tuple[float, FloatArray]:
            matrices = self._projected(point)
            duals = np.asarray(np.linalg.inv(matrices).mT, np.float64)
            (analysis, to_matrices), (dual, to_duals) = (
                lapped.filters(it, self.is_symmetric) for it in (matrices, duals)
            )
            value, by_analysis, by_synthesis = cost(Bank(analysis, dual[:, ::-1], verbatim=True))
            gradient = to_matrices(by_analysis) - duals @ to_duals(by_synthesis[:, ::-1]).mT @ duals
            return value, self._projected(gradient)

        return descend(objective, self.point, steps, _TOLERANCE)

    def _projected(self, matrices: FloatArray) -> FloatArray:
        if not self.sealed:
            return matrices
        result, means = matrices.copy(), matrices[0].mean(axis=1, keepdims=True)
        result[0, 0], result[0, 1:] = means[0], matrices[0, 1:] - means[1:]
        return result

    def _bank(self) -> Bank:
        bank = lapped.lapped_bank(self._projected(self.point), self.is_symmetric)
        norms = np.linalg.norm(bank.synthesis, axis=1, keepdims=True)
        return Bank(
            bank.analysis * norms, bank.synthesis / norms, "linear-phase", {"biorthogonal": True}
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Pair(Chart):
    """The point has the free parameters of `lifting.pair`."""

    length: int

    def _descent(self, cost: BankCost, steps: int) -> Descent:
        if not self.point.size:
            return Descent(self.point, (cost(self._bank())[0],))
        # The taps hang on some steps far more than on others, so the descent counts in taps.
        slopes = differences(lambda point: np.ravel(pair(point, self.length)), self.point)
        scales = _TAP_UNIT * np.linalg.inv(np.linalg.qr(slopes.T, mode="r"))

        def taps(step: FloatArray) -> FloatArray:
            return np.array(pair(self.point + scales @ step, self.length))

        def objective(step: FloatArray) -> tuple[float, FloatArray]:
            if not abs(taps(step) - taps(0 * step)).max() < _WILD_MOVE:
                return _WILD_COST, np.zeros_like(step)
            value, *by_taps = cost(Bank(*taps(step), verbatim=True))
            return value, differences(lambda it: np.vdot(by_taps, taps(it)), step)

        found = descend(objective, np.zeros_like(self.point), steps, _TOLERANCE)
        return Descent(self.point + scales @ found.point, found.costs)

    def _bank(self) -> Bank:
        return pair_bank(self.point, self.length)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Modulated(Chart):
    """The point has the angles of a cosine-modulated bank's prototype."""

    channels: int

    def _descent(self, cost: BankCost, steps: int) -> Descent:
        def build(angles: FloatArray) -> tuple[FloatArray, Pullback]:
            prototype = modulated.prototype_of(angles, self.channels)
            carriers = modulated.modulate(np.ones(len(prototype)), self.channels)
            return prototype * carriers, lambda gradient: modulated.by_angles(
                angles, (gradient * carriers).sum(axis=0), self.channels
            )

        return descend(through(build, self._of_orthonormal(cost)), self.point, steps, _TOLERANCE)

    def _bank(self) -> Bank:
        prototype = modulated.prototype_of(self.point, self.channels)
        filters = modulated.modulate(prototype, self.channels)
        return paraunitary_bank(filters, "cosine-modulated", {"prototype": prototype.tolist()})


def pair_charts(source: Spectrum, options: DesignOptions) -> list[Chart]:
    """At each of the best pairs for coding gain."""
    length = pair_length(options)
    return [_Pair(point=it.point, sealed=True, length=length) for it in best_pairs(source, options)]


def chart_of(method: str, start: Bank, options: DesignOptions, medium: str) -> Chart | None:
    """None if the bank does not have the method's structure and size."""
    channels, order, known = start.channels, start.length // start.channels - 1, start.structure
    is_own = start.name == method
    if not is_own and (
        method != "linear-phase"
        or options.form != "complete"
        or options.moments > 1
        or start.length != (options.length or 4 * channels)
    ):
        return None
    if method == "cosine-modulated":
        angles = modulated.nearest_angles(np.array(known["prototype"]), channels)
        return _Modulated(point=angles, sealed=medium == "image", channels=channels)
    if method == "compaction":
        rotation = np.array(known.get("dc_rotation", np.eye(channels))) @ known["klt"]
        point = np.vstack([np.zeros((channels, channels)), *known["vectors"]])
        return _Householder(
            point=point, sealed=medium == "image" or "dc_rotation" in known, rotation=rotation
        )
    sealed = not options.dc_leakage
    if options.biorthogonal:
        if channels % 2 or options.form != "complete" or not (found := lapped.matrices_of(start)):
            raise OptionError(
                "biorthogonal needs the complete form, of an even number of channels."
            )
        return _Stretched(point=found[0], is_symmetric=found[1], sealed=sealed)
    factors = known["lattice"] if "lattice" in known else factorize(start).to_json()
    if method == "linear-phase":
        lattice = linear_phase_lattice(channels, order, options.form)
    else:
        lattice = mirror_image_lattice(channels, order)
    stages = np.array(factors["stages"])
    stages[0] = stages[0] @ lattice.entry.T
    return _Stages(
        point=stages,
        sealed=sealed,
        moments=options.moments,
        lattice=replace(lattice, output=np.array(factors["output"])),
        name=method,
    )


def stretched_for_gain(start: Bank, source: Spectrum, options: DesignOptions) -> Bank:
    """The biorthogonal bank of the most coding gain near a paraunitary one."""
    of_variances, of_energies = (coding_loss(it, start.length) for it in (source, Spectrum.ar1(0)))

    def cost(bank: Bank) -> tuple[float, FloatArray, FloatArray]:
        forward, back = of_variances(bank.analysis), of_energies(bank.synthesis)
        return forward[0] + back[0], forward[1], back[1]

    chart = chart_of("linear-phase", start, options, "array")
    assert chart is not None
    return chart.descended(cost, options.iterations or _STRETCHING_STEPS).finished()
