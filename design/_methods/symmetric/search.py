"""The search that the linear-phase and the mirror-image methods share."""

from collections.abc import Sequence

from subband.design._lattice.descent import Descent, descend_lattice, grow, hop
from subband.design._lattice.objectives import coding_loss, dc_leakage, mix, stopband_loss
from subband.design._lattice.stages import Lattice
from subband.design._methods.options import DesignOptions
from subband.design._theory.spectrum import Spectrum

# Starts for each length. With half as many, 4 × 16 misses its best minimum for some seeds.
_STARTS = 32
# In dB for a leak of all the DC energy. The first is mild enough to leave the search well
# conditioned; the second leaves so small a leak that closing it costs no gain.
_LEAK_PENALTIES = (30.0, 1e4)


def best_stages(
    lattices: Sequence[Lattice], source: Spectrum, options: DesignOptions, *, close_leak: bool
) -> Descent:
    """The best stages for the last lattice. `close_leak` is for one that may leak DC."""
    longest = lattices[-1]
    channels, weight = longest.channels, options.stopband_weight
    taps = channels * len(longest.free)
    loss = mix((1 - weight, coding_loss(source, taps)), (weight, stopband_loss(channels, taps)))
    mild, strict = (
        mix((1, loss), (penalty * close_leak, dc_leakage)) for penalty in _LEAK_PENALTIES
    )
    starts, rng = options.starts or _STARTS, options.rng()
    best = grow(lattices, mild, starts, rng, options.progress)
    if weight:  # A good stopband is rarely a shorter bank's, made longer.
        best = hop(longest, best, mild, 2 * starts, rng)
    if not close_leak:
        return best
    best = descend_lattice(longest, best, strict, steps=1500)
    closed = descend_lattice(longest, best, dc_leakage, steps=150, tolerance=0)
    return Descent(closed.point, best.costs)
