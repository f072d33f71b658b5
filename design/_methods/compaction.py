"""The coding gain maximised over all paraunitary banks of one degree (Soman, ch. 3, section II).

A cascade of Householder blocks I - v vᵀ + v vᵀ / z lowers the determinant of its outputs'
covariance. A KLT then makes that covariance diagonal, so the determinant decides the gain.
"""

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, paraunitary_bank
from subband.design._lattice.descent import Descent, Objective, descend, distinct
from subband.design._lattice.householder import householder_cascade, unit_length
from subband.design._lattice.objectives import DECIBELS_PER_LOG
from subband.design._lattice.ordering import by_frequency
from subband.design._methods.options import DesignOptions
from subband.design._theory.spectrum import Spectrum

# For each degree: the starts, and how many of the best the next degree grows from.
_STARTS = 16
_BEAM = 4
_TRIAL_STEPS = 100
_FINAL_STEPS = 2000


def design_compaction(source: Spectrum, options: DesignOptions) -> Bank:
    channels, degree = options.lattice_size(4, 6)
    covariance = source.covariance(channels * (degree + 1)) / source.variance
    loss, rng = compaction_loss(covariance), options.rng()
    beam = [Descent(np.empty((0, channels)), ())]
    for grown in range(degree):
        trials = []
        for start in range(options.starts or _STARTS):
            parent, vector = beam[start % len(beam)].point, rng.normal(size=channels)
            vectors = np.insert(
                unit_length(parent), rng.integers(grown + 1), unit_length(vector), axis=0
            )
            trials.append(descend(loss, vectors, _TRIAL_STEPS, 1e-8))
        beam = distinct(trials)[:_BEAM]
        options.progress((grown + 1) / degree)
    last = descend(loss, beam[0].point, options.iterations or _FINAL_STEPS)
    best = Descent(unit_length(last.point), beam[0].costs[:-1] + last.costs)
    filters = householder_cascade(best.point)[0]
    klt = np.linalg.eigh(filters @ covariance @ filters.T)[1].T
    klt = by_frequency(klt @ filters) @ klt
    structure = {
        "vectors": best.point.tolist(),
        "klt": klt.tolist(),
        "convergence": best.gain_convergence(),
    }
    return paraunitary_bank(klt @ filters, "compaction", structure)


def compaction_loss(covariance: FloatArray) -> Objective:
    """Minus the coding gain in dB after the KLT, as a cost of the blocks' vectors."""

    def cost(vectors: FloatArray) -> tuple[float, FloatArray]:
        filters, pullback = householder_cascade(vectors)
        channels, taps = filters.shape
        weighted = filters @ covariance[:taps, :taps]
        outputs = weighted @ filters.T
        scale = DECIBELS_PER_LOG / channels
        gradient = 2 * scale * np.linalg.solve(outputs, weighted)
        return scale * np.linalg.slogdet(outputs)[1], pullback(gradient)

    return cost
