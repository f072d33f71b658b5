"""The search that the linear-phase and the mirror-image methods share."""

from collections.abc import Sequence

from subband.design._errors import OptionError
from subband.design._lattice.descent import Descent, Objective, descend_lattice, grow, hop
from subband.design._lattice.moments import moment_leakage, with_moments
from subband.design._lattice.objectives import coding_loss, dc_leakage, mix, stopband_loss
from subband.design._lattice.stages import Lattice
from subband.design._methods.options import DesignOptions
from subband.design._theory.spectrum import Spectrum

# Starts for each length. With half as many, 4 × 16 misses its best minimum for some seeds.
_STARTS = 32
_OTHER_STEPS = 150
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
    if options.moments > taps // channels:
        raise OptionError(
            f"{options.moments} vanishing moments of {channels} channels take "
            f"{options.moments * channels} taps or more, not {taps}."
        )
    loss = mix((1 - weight, coding_loss(source, taps)), (weight, stopband_loss(channels, taps)))
    leakage, close_leak = moment_leakage(options.moments), close_leak or options.moments > 1
    mild, strict = (mix((1, loss), (it * close_leak, leakage)) for it in _LEAK_PENALTIES)
    starts, rng = options.starts or _STARTS, options.rng()
    best = grow(lattices, mild, starts, rng, options.progress)
    if weight:  # A good stopband is rarely a shorter bank's, made longer.
        best = hop(longest, best, mild, 2 * starts, rng)
    if not close_leak:
        return best
    best = descend_lattice(longest, best, strict, steps=1500)
    if options.moments > 1:
        return _with_moments(longest, best, strict, options)
    closed = descend_lattice(longest, best, dc_leakage, steps=150, tolerance=0)
    return Descent(closed.point, best.costs)


def _with_moments(
    lattice: Lattice, best: Descent, strict: Objective, options: DesignOptions
) -> Descent:
    """The best stages that have them exactly, from `best` and from more starts."""
    rng, count = options.rng(), options.moments
    others = (
        descend_lattice(lattice, Descent(lattice.random_stages(rng), ()), strict, _OTHER_STEPS)
        for _ in range(options.starts or _STARTS)
    )
    hopped = hop(lattice, best, strict, (options.starts or _STARTS) // 2, rng)
    for tried in (iter([hopped, best]), others):
        closed = [(it, with_moments(lattice, it.point, count)) for it in tried]
        if found := [Descent(point, it.costs) for it, point in closed if point is not None]:
            return min(found, key=lambda it: strict(lattice.filters(it.point))[0])
    raise OptionError(
        f"No such bank of {lattice.channels} channels and {lattice.channels * len(lattice.free)} "
        f"taps was found with {count} vanishing moments; use more taps, or fewer moments."
    )
