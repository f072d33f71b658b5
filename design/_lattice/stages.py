"""Paraunitary lattices whose stages keep a symmetry.

Each structure of Soman's chapters 5 and 6 is a cascade of orthogonal stages K that commute with
a few signed permutations: K J = J K keeps linear phase, for one. Such stages form a group, and
averaging over the permutations projects any matrix onto its tangent space. One parametrisation,
the Cayley transform of a projected matrix, therefore serves them all.
"""

from dataclasses import dataclass

import numpy as np

from subband.design._banks.bank import FloatArray
from subband.design._banks.cascade import Factorization, Pullback, cascade, nearest_orthogonal
from subband.design._banks.types import BoolArray


@dataclass(frozen=True, eq=False)
class Lattice:
    """The banks `output` · K_N Λ_N(z) ... Λ_1(z) K_0 · `entry`.

    Every K commutes with each of `symmetries`, the first of which exchanges the delayed rows
    with the others. `free[i]` projects onto the subspace that K_i may turn; it leaves
    the rest as it is.
    """

    output: FloatArray
    delayed: BoolArray
    entry: FloatArray
    symmetries: tuple[FloatArray, ...]
    free: FloatArray

    @property
    def channels(self) -> int:
        return len(self.output)

    def filters(self, stages: FloatArray) -> FloatArray:
        return self._filters(stages)[0]

    def factorization(self, stages: FloatArray, permutation: FloatArray) -> Factorization:
        return Factorization(permutation @ self.output, self._entered(stages), self.delayed)

    def project(self, matrices: FloatArray) -> FloatArray:
        for symmetry in self.symmetries:
            matrices = (matrices + symmetry @ matrices @ symmetry.T) / 2
        return self.free @ matrices @ self.free

    def nearest_stages(self, matrices: FloatArray) -> FloatArray:
        """The allowed stages nearest to any matrices; to random ones, of any determinants."""
        return nearest_orthogonal(self.project(matrices) + np.eye(self.channels) - self.free)

    def random_stages(self, rng: np.random.Generator) -> FloatArray:
        return self.nearest_stages(rng.normal(size=self.free.shape))

    def turn(self, stages: FloatArray, steps: FloatArray) -> tuple[FloatArray, Pullback]:
        """Each stage times the Cayley transform of the allowed, skew part of its step."""
        identity = np.eye(self.channels)
        inverse = np.linalg.inv(identity - self._tangent(steps))

        def pullback(gradient: FloatArray) -> FloatArray:
            return self._tangent(2 * (stages @ inverse).mT @ gradient @ inverse.mT)

        return stages @ (2 * inverse - identity), pullback

    def turned_filters(self, stages: FloatArray, steps: FloatArray) -> tuple[FloatArray, Pullback]:
        turned, to_steps = self.turn(stages, steps)
        filters, to_stages = self._filters(turned)
        return filters, lambda gradient: to_steps(to_stages(gradient))

    def _tangent(self, matrices: FloatArray) -> FloatArray:
        return self.project(matrices - matrices.mT) / 4

    def _entered(self, stages: FloatArray) -> FloatArray:
        return np.concatenate([stages[:1] @ self.entry, stages[1:]])

    def _filters(self, stages: FloatArray) -> tuple[FloatArray, Pullback]:
        filters, to_stages = cascade(self._entered(stages), self.delayed)

        def pullback(gradient: FloatArray) -> FloatArray:
            result = to_stages(self.output.T @ gradient)
            result[0] = result[0] @ self.entry.T
            return result

        return self.output @ filters, pullback
