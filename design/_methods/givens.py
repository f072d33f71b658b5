"""A lattice of Givens rotations fitted to the ideal PCFB (Vouras and Tran).

The synthesis polyphase matrix is G_N Λ(z) ... G_1 Λ(z) G_0 J. Each G is a product of plane
rotations, Λ(z) delays half of the channels, and J is a diagonal of signs. The error is periodic
in the angles, so they need no bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any, TypeAlias

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, paraunitary_bank
from subband.design._banks.cascade import Pullback, cascade, from_polyphase, lower_half, polyphase
from subband.design._lattice.descent import Descent, Objective, descend
from subband.design._lattice.ordering import by_frequency
from subband.design._methods.options import DesignOptions
from subband.design._theory.pcfb import Target, pcfb_target
from subband.design._theory.spectrum import Spectrum

# Turns the errors at all frequencies into one cost, and its gradient with respect to them.
Summary: TypeAlias = Callable[[FloatArray], tuple[float, FloatArray]]

# As many as there are sign matrices of four channels.
_STARTS = 16
_FIXED_PHASE_STEPS = 40
_TRIAL_STEPS = 200
_FINAL_STEPS = 2000
# A soft maximum passes the true one by at most log(frequencies) / sharpness.
_SHARPNESSES = (3.0, 10.0, 30.0, 100.0, 300.0, 1000.0)
# The PCFB's jumps set the peak. With no weight on the mean, the error rises to that peak at all
# other frequencies too, which costs most of the coding gain and lowers the peak by about 1%.
_MEAN_WEIGHT = 0.1
# The Hessian test: a gradient or a curvature smaller than this counts as none.
_FLAT = 1e-4
_SADDLE_ESCAPES = 3
_MOST_TESTED_ANGLES = 1024


@dataclass(frozen=True, eq=False)
class GivensFit:
    """A desired response, and the lattices with the signs J.

    With `free_phase`, each desired column takes the phase that suits the lattice (eq. 34), at
    every step of a descent.
    """

    target: Target
    signs: FloatArray
    free_phase: bool

    def coefficients(self, angles: FloatArray) -> tuple[FloatArray, Pullback]:
        """The matrix of each power of 1 / z, for one row of angles a stage."""
        channels = len(self.signs)
        stages, to_angles = rotations(angles, channels)
        rows, to_stages = cascade(stages, lower_half(channels, len(angles) - 1))
        return polyphase(rows) * self.signs, lambda gradient: to_angles(
            to_stages(from_polyphase(gradient * self.signs))
        )

    def objective(self, summary: Summary, stages: int) -> Objective:
        """A summary of the weighted squared Frobenius errors, as a cost of the angles."""
        powers = np.exp(-1j * np.outer(self.target.frequencies, np.arange(stages)))
        conjugate, weights = self.target.response.conj(), self.target.weights

        def cost(angles: FloatArray) -> tuple[float, FloatArray]:
            matrices, pullback = self.coefficients(angles)
            response = (powers @ matrices.reshape(stages, -1)).reshape(conjugate.shape)
            products = np.einsum("fij,fij->fj", conjugate, response)
            phases = products.conj() / (abs(products) + 1e-100) if self.free_phase else 1
            # Both matrices are unitary, which leaves only the cross term to vary.
            value, shares = summary(2 * weights * (1 - (products * phases).real).sum(axis=1))
            by_response = conjugate * (-2 * (weights * shares)[:, None] * phases)[:, None]
            gradient = (powers.T @ by_response.reshape(len(powers), -1)).real
            return value, pullback(gradient.reshape(matrices.shape))

        return cost


def design_givens(source: Spectrum, options: DesignOptions) -> Bank:
    """Algorithm 1: the least mean squared error."""
    fit, best = _least_squares(source, options)
    loss = fit.objective(mean_error, len(best.point))
    verdict = None
    for _ in range(_SADDLE_ESCAPES * (best.point.size <= _MOST_TESTED_ANGLES)):
        way_down = downhill(loss, best.point)
        if verdict := way_down is None:
            break
        escape = descend(loss, best.point + 0.01 * way_down, options.iterations or _FINAL_STEPS)
        best = Descent(escape.point, best.costs + escape.costs)
    facts = {"local_minimum": verdict, "convergence": best.convergence("mean squared error")}
    return _bank(fit, best.point, "givens", facts)


def design_givens_minimax(source: Spectrum, options: DesignOptions) -> Bank:
    """Algorithm 2: the least peak error, by ever sharper soft maxima from the least-squares fit."""
    halved = replace(options, progress=lambda share: options.progress(share / 2))
    fit, start = _least_squares(source, halved)
    angles, costs = start.point, list[float]()
    for done, sharpness in enumerate(_SHARPNESSES, 1):
        loss = fit.objective(soft_peak_error(sharpness), len(angles))
        run = descend(loss, angles, options.iterations or 2 * _TRIAL_STEPS, 1e-10)
        angles, costs = run.point, costs + list(run.costs)
        options.progress((1 + done / len(_SHARPNESSES)) / 2)
    convergence = Descent(angles, tuple(costs)).convergence("soft peak error")
    return _bank(fit, angles, "givens-minimax", {"convergence": convergence})


def rotations(angles: FloatArray, size: int) -> tuple[FloatArray, Pullback]:
    """For each row of angles, the product of one rotation in every plane (eq. 12)."""
    planes = [slice(i, j + 1, j - i) for i, j in combinations(range(size), 2)]
    cos, sin = np.cos(angles.T), np.sin(angles.T)
    turns = np.stack([cos, sin, -sin, cos], axis=-1).reshape(len(planes), -1, 2, 2)
    matrices = np.tile(np.eye(size), (len(angles), 1, 1))
    for rows, turn in zip(planes, turns, strict=True):
        matrices[:, rows] = turn @ matrices[:, rows]

    def pullback(gradient: FloatArray) -> FloatArray:
        both, result = np.concatenate([gradient, matrices], axis=2), np.empty_like(angles)
        for index in reversed(range(len(planes))):
            pair = both[:, planes[index]]
            crossed = pair[:, :, :size] @ pair[:, :, size:].mT
            result[:, index] = crossed[:, 0, 1] - crossed[:, 1, 0]
            pair[:] = turns[index].mT @ pair
        return result

    return matrices, pullback


def mean_error(errors: FloatArray) -> tuple[float, FloatArray]:
    return float(errors.mean()), np.full(len(errors), 1 / len(errors))


def soft_peak_error(sharpness: float) -> Summary:
    def summary(errors: FloatArray) -> tuple[float, FloatArray]:
        shares = np.exp(sharpness * (errors - errors.max()))
        peak = errors.max() + np.log(shares.sum()) / sharpness
        gradient = shares / shares.sum() + _MEAN_WEIGHT / len(errors)
        return peak + _MEAN_WEIGHT * errors.mean(), gradient

    return summary


def downhill(loss: Objective, point: FloatArray) -> FloatArray | None:
    """A unit step that lowers the cost, or None at a local minimum: the Hessian test.

    The lattice has more angles than freedom, so a minimum's Hessian is only semidefinite.
    """
    gradient = loss(point)[1]
    if abs(gradient).max() > _FLAT:
        return np.asarray(-gradient / np.linalg.norm(gradient))
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    hessian = np.array([(loss(point + step)[1] - gradient).ravel() / 1e-6 for step in steps])
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    return directions[:, 0].reshape(point.shape) if curvatures[0] < -_FLAT else None


def _least_squares(source: Spectrum, options: DesignOptions) -> tuple[GivensFit, Descent]:
    """Each start fits the ideal phases under one sign matrix, and then lets the phases go."""
    channels, order = options.lattice_size(4, 4)
    target = pcfb_target(source, channels, order, weighted=options.weighted)
    rng, trials = options.rng(), []
    candidates = sign_matrices(channels, options.starts or _STARTS, rng)
    for signs in candidates:
        fit = GivensFit(target, signs, free_phase=False)
        start = rng.uniform(-np.pi, np.pi, (order + 1, channels * (channels - 1) // 2))
        fixed = descend(fit.objective(mean_error, order + 1), start, _FIXED_PHASE_STEPS)
        fit = replace(fit, free_phase=options.phase_feedback)
        free = descend(fit.objective(mean_error, order + 1), fixed.point, _TRIAL_STEPS, 1e-8)
        trials.append((fit, Descent(free.point, fixed.costs + free.costs)))
        options.progress(len(trials) / (len(candidates) + 1))
    fit, best = min(trials, key=lambda trial: trial[1].cost)
    loss = fit.objective(mean_error, order + 1)
    last = descend(loss, best.point, options.iterations or _FINAL_STEPS)
    return fit, Descent(last.point, best.costs + last.costs[1:])


def sign_matrices(channels: int, count: int, rng: np.random.Generator) -> FloatArray:
    """`count` diagonals: every one there is, in turn, if they are that few."""
    if 2**channels > count:
        return np.asarray(rng.choice([1.0, -1.0], (count, channels)))
    return np.resize(list(product((1.0, -1.0), repeat=channels)), (count, channels))


def _bank(fit: GivensFit, angles: FloatArray, name: str, facts: dict[str, Any]) -> Bank:
    filters = from_polyphase(fit.coefficients(angles)[0].mT)[:, ::-1]
    permutation = by_frequency(filters)
    peak = fit.objective(lambda errors: (errors.max(), 0 * errors), len(angles))
    structure = {
        "angles": np.angle(np.exp(1j * angles)).tolist(),
        "signs": fit.signs.tolist(),
        "permutation": permutation.tolist(),
        "mean_error": fit.objective(mean_error, len(angles))(angles)[0],
        "peak_error": float(peak(angles)[0]),
    }
    return paraunitary_bank(permutation @ filters, name, structure | facts)
