"""The iterative greedy fit of an FIR paraunitary system (Tkacenko and Vaidyanathan).

The system is V_N(z) ... V_1(z) U, with V_k(z) = I - v vᴴ + v vᴴ / z. Each iteration gives U or
one v its best value with the rest held still, so the error never rises.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from subband.design._banks.bank import Bank, FloatArray, paraunitary_bank
from subband.design._banks.cascade import from_polyphase, nearest_orthogonal
from subband.design._errors import OptionError, SubbandError
from subband.design._lattice.descent import Descent
from subband.design._lattice.objectives import coding_loss
from subband.design._lattice.ordering import by_frequency
from subband.design._methods.options import Algorithm, DesignOptions
from subband.design._theory.pcfb import pcfb_target
from subband.design._theory.spectrum import Spectrum

# Real or complex.
Matrix: TypeAlias = NDArray[Any]

_STARTS = 8
_SWEEPS = 300  # over all parameters, for each start


@dataclass(frozen=True, eq=False)
class Approximation:
    """A fitted paraunitary system V_N(z) ... V_1(z) U, with V_k(z) = I - v vᴴ + v vᴴ / z.

    Parameters
    ----------
    vectors : ndarray, shape (N, p)
        The unit vector v of each block.
    unitary : ndarray, shape (p, r)
        U.
    errors : ndarray
        The weighted mean squared error after each iteration.

    Examples
    --------
    >>> fit = approximate_paraunitary([np.eye(2), np.diag([1, -1])], [0, np.pi], 1, iterations=9)
    >>> fit.vectors.shape, len(fit.errors)
    ((1, 2), 9)
    """

    vectors: Matrix
    unitary: Matrix
    errors: FloatArray

    def coefficients(self) -> Matrix:
        """The system multiplied out.

        Returns
        -------
        ndarray, shape (N + 1, p, r)
            The matrix of each power of 1 / z.

        Examples
        --------
        >>> Approximation(np.eye(1, 2), np.eye(2), np.zeros(1)).coefficients()[1]
        array([[1., 0.],
               [0., 0.]])
        """
        matrices = np.zeros((len(self.vectors) + 1, *self.unitary.shape), self.unitary.dtype)
        matrices[0] = self.unitary
        for vector in self.vectors:
            matrices += np.outer(vector, vector.conj()) @ (np.roll(matrices, 1, 0) - matrices)
        return matrices


def approximate_paraunitary(
    desired: ArrayLike,
    frequencies: ArrayLike,
    degree: int,
    *,
    weights: ArrayLike | None = None,
    real: bool = False,
    phase_feedback: bool = False,
    algorithm: Algorithm = "fast",
    iterations: int = 3000,
    seed: int = 0,
) -> Approximation:
    """The paraunitary system of a given degree that lies nearest to a desired response.

    Parameters
    ----------
    desired : array_like, shape (F, p, r)
        A matrix for each frequency, with p >= r.
    frequencies : array_like, shape (F,)
        In radians a sample. A few make this an interpolation.
    degree : int
        The McMillan degree.
    weights : array_like, shape (F,), optional
        How much each frequency counts. They are scaled to add up to 1.
    real : bool
        Keep the coefficients real.
    phase_feedback : bool
        Leave the phase of each desired column free at each frequency.
    algorithm : {"fast", "general"}
        Update the blocks in turn, or in random order.
    iterations : int
        How many updates to make, each of one block.
    seed : int
        Of the random start.

    Returns
    -------
    Approximation
        The factors, and the error after each iteration.

    Examples
    --------
    >>> delay = np.exp(-1j * np.array([0.0, 1.0]))[:, None, None]
    >>> bool(approximate_paraunitary(delay, [0, 1], degree=1, iterations=10).errors[-1] < 1e-20)
    True
    """
    target, grid = np.array(desired, np.complex128), np.asarray(frequencies, np.float64)
    shares = np.ones(grid.shape) if weights is None else np.asarray(weights, np.float64)
    if target.ndim != 3 or not target.shape[1] >= target.shape[2] >= 1:
        raise SubbandError(
            f"The desired response needs the shape (frequencies, p, r) with p >= r, "
            f"not {target.shape}; transpose each matrix if it is wide."
        )
    if not grid.shape == shares.shape == target.shape[:1]:
        raise SubbandError("Give one frequency and one weight for each desired matrix.")
    finite = all(np.isfinite(values).all() for values in (target, grid, shares))
    if not (finite and shares.any() and shares.min() >= 0):
        raise SubbandError("All numbers must be finite, no weight negative, and one positive.")
    if degree < 0 or iterations < 1 or algorithm not in get_args(Algorithm):
        raise OptionError(
            "The degree must be 0 or more, the iterations 1 or more, and the algorithm "
            "general or fast."
        )
    rng = np.random.default_rng(seed)
    fit = _Fit(target, grid, shares / shares.sum(), degree, real, phase_feedback, rng)
    steps = fit.in_turn() if algorithm == "fast" else fit.in_random_order(rng)
    errors = np.fromiter(islice(steps, iterations), np.float64)
    return Approximation(fit.vectors, fit.unitary, errors)


def design_greedy(source: Spectrum, options: DesignOptions) -> Bank:
    """The fit to the source's ideal PCFB that has the best coding gain, of several starts."""
    channels, degree = options.lattice_size(4, 6)
    target = pcfb_target(source, channels, degree, weighted=options.weighted)
    loss = coding_loss(source, channels * (degree + 1))
    seeds = options.rng().integers(2**63, size=options.starts or _STARTS)
    fits = []
    for seed in seeds:
        fit = approximate_paraunitary(
            target.response,
            target.frequencies,
            degree,
            weights=target.weights,
            real=True,
            phase_feedback=options.phase_feedback,
            algorithm=options.algorithm,
            iterations=options.iterations or _SWEEPS * (degree + 1),
            seed=seed,
        )
        fits.append((from_polyphase(fit.coefficients().mT)[:, ::-1], fit))
        options.progress(len(fits) / len(seeds))
    filters, best = min(fits, key=lambda pair: loss(pair[0])[0])
    permutation = by_frequency(filters)
    structure = {
        "vectors": best.vectors.tolist(),
        "unitary": (best.unitary @ permutation.T).tolist(),
        "mean_error": float(best.errors[-1]),
        "convergence": Descent(filters, tuple(best.errors)).convergence("mean squared error"),
    }
    return paraunitary_bank(permutation @ filters, "greedy", structure)


class _Fit:
    """The parameters of a running fit. Responses have the shape (p, r, frequencies).

    To update one parameter, the factors after it are moved onto the desired response. That leaves
    the error as it is, since they are unitary at every frequency.
    """

    def __init__(
        self,
        desired: Matrix,
        frequencies: FloatArray,
        weights: FloatArray,
        degree: int,
        real: bool,
        phase_feedback: bool,
        rng: np.random.Generator,
    ) -> None:
        def random(*shape: int) -> Matrix:
            return rng.normal(size=shape) + (0 if real else 1j * rng.normal(size=shape))

        self.unitary = nearest_orthogonal(random(*desired.shape[1:]))
        self.vectors = random(degree, desired.shape[1])
        self.vectors /= np.linalg.norm(self.vectors, axis=1, keepdims=True)
        self._desired = np.ascontiguousarray(desired.transpose(1, 2, 0))
        self._change = np.exp(-1j * frequencies) - 1
        self._weights, self._real, self._phase_feedback = weights, real, phase_feedback

    def in_random_order(self, rng: np.random.Generator) -> Iterator[float]:
        """The general algorithm: the error after each update, without end."""
        while True:
            for block in rng.permutation(len(self.vectors) + 1):
                target = self._undo(self.vectors[block:])
                if block:
                    before = self._apply(self.vectors[: block - 1], self._constant())
                    yield self._error(target, self._update_vector(block - 1, target, before))
                else:
                    yield self._error(target, self._update_unitary(target))

    def in_turn(self) -> Iterator[float]:
        """The fast algorithm, which carries both sides along from one block to the next."""
        while True:
            target = self._undo(self.vectors)
            response = self._update_unitary(target)
            yield self._error(target, response)
            for index in range(len(self.vectors)):
                target = self._apply(self.vectors[index : index + 1], target)
                response = self._update_vector(index, target, response)
                yield self._error(target, response)

    def _update_unitary(self, target: Matrix) -> Matrix:
        """The orthogonal Procrustes solution (eq. 18)."""
        mean = target @ self._weights
        self.unitary = nearest_orthogonal(mean.real if self._real else mean)
        return self._constant()

    def _update_vector(self, index: int, target: Matrix, before: Matrix) -> Matrix:
        """Rayleigh's principle (eq. 25). Gives the response behind the new block."""
        rows = len(target)
        changed = before * (self._weights * self._change)
        form = changed.reshape(rows, -1) @ target.reshape(rows, -1).conj().T
        form += form.conj().T
        self.vectors[index] = np.linalg.eigh(form.real if self._real else form)[1][:, -1]
        return self._apply(self.vectors[index : index + 1], before)

    def _error(self, target: Matrix, response: Matrix) -> float:
        """The error, after any phase feedback (eq. 36) has turned `target` in place."""
        if self._phase_feedback:
            products = (target.conj() * response).sum(axis=0)
            sizes = abs(products)
            phases = np.divide(products, sizes, np.ones_like(products), where=sizes > 1e-100)
            target *= phases
            self._desired *= phases
        difference = target - response
        return float(np.vdot(difference, difference * self._weights).real)

    def _constant(self) -> Matrix:
        return np.broadcast_to(self.unitary[:, :, None], self._desired.shape)

    def _apply(self, vectors: Matrix, response: Matrix) -> Matrix:
        return _through_blocks(vectors, self._change, response)

    def _undo(self, vectors: Matrix) -> Matrix:
        return _through_blocks(vectors[::-1], self._change.conj(), self._desired)


def _through_blocks(vectors: Matrix, change: Matrix, response: Matrix) -> Matrix:
    """A copy of `response`, times I + change · v vᴴ for each vector in turn."""
    result = np.array(response, np.complex128, order="C")
    for vector in vectors:
        along = (vector.conj() @ result.reshape(len(result), -1)).reshape(result.shape[1:])
        result += vector[:, None, None] * (along * change)
    return result
