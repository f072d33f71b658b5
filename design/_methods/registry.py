"""The design methods by name, and the options that each one reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from subband.design._banks.bank import Bank, Tree, paraunitary_bank
from subband.design._errors import OptionError
from subband.design._io.load import load_bank
from subband.design._lattice.ordering import gathering_dc
from subband.design._methods.charts import stretched_for_gain
from subband.design._methods.compaction import design_compaction
from subband.design._methods.cosine_modulated import design_cosine_modulated
from subband.design._methods.for_rate import for_rate
from subband.design._methods.generalized_polyphase import design_generalized_polyphase
from subband.design._methods.givens import design_givens, design_givens_minimax
from subband.design._methods.greedy import design_greedy
from subband.design._methods.klt import design_klt
from subband.design._methods.mmse.windowed import design_mmse
from subband.design._methods.options import DesignOptions, Measure
from subband.design._methods.symmetric.linear_phase import design_linear_phase
from subband.design._methods.symmetric.mirror_image import design_mirror_image
from subband.design._methods.tree import design_tree
from subband.design._rate.coder import CODERS
from subband.design._rate.patches import Data
from subband.design._theory.spectrum import Spectrum


@dataclass(frozen=True)
class _Method:
    design: Callable[[Spectrum, DesignOptions], Bank | Tree]
    options: tuple[str, ...] = ()
    # Its banks leak DC, unless `dc_leakage=False` asks for a last rotation that ends the leak.
    leaks: bool = False

    def reads(self, option: str) -> bool:
        return option in self.options or (self.leaks and option == "dc_leakage")


_SHARED_OPTIONS = (
    "channels",
    "length",
    "seed",
    "starts",
    "rate",
    "progress",
    "objective",
    "measure",
)
_FOR_RATE = ("linear-phase", "mirror-image", "compaction", "tree", "mmse", "cosine-modulated")
# The share of the progress that the design for gain has, where a descent on the rate follows.
_GAIN_SHARE = 0.15
# Its starts there, and the base that mmse then takes, unless they are given.
_GAIN_STARTS = 8
_MMSE_BASE = "lp-8x32"

_PCFB_FIT = ("iterations", "phase_feedback", "weighted")
_SYMMETRIC = ("stopband_weight", "dc_leakage", "moments")
METHODS = {
    "linear-phase": _Method(design_linear_phase, ("form", *_SYMMETRIC, "biorthogonal")),
    "mirror-image": _Method(design_mirror_image, _SYMMETRIC),
    "greedy": _Method(design_greedy, (*_PCFB_FIT, "algorithm"), leaks=True),
    "givens": _Method(design_givens, _PCFB_FIT, leaks=True),
    "givens-minimax": _Method(design_givens_minimax, _PCFB_FIT, leaks=True),
    "compaction": _Method(design_compaction, ("iterations",), leaks=True),
    "klt": _Method(design_klt, leaks=True),
    "generalized-polyphase": _Method(
        design_generalized_polyphase, ("stride", "max_offset"), leaks=True
    ),
    "tree": _Method(
        design_tree, ("base", "depth", "min_gain", "dc_leakage", "moments", "biorthogonal")
    ),
    "mmse": _Method(design_mmse, ("base", "gamma", "iterations")),
    "cosine-modulated": _Method(design_cosine_modulated, ("iterations", "stopband_weight")),
}


def design_bank(
    method: str,
    source: Spectrum,
    *,
    channels: int | None = None,
    length: int | None = None,
    rate: float | None = None,
    seed: int | None = None,
    starts: int | None = None,
    iterations: int | None = None,
    form: str | None = None,
    stopband_weight: float | None = None,
    dc_leakage: bool | None = None,
    algorithm: str | None = None,
    phase_feedback: bool | None = None,
    weighted: bool | None = None,
    base: str | PathLike[str] | Bank | Tree | None = None,
    depth: int | None = None,
    min_gain: float | None = None,
    stride: int | None = None,
    max_offset: int | None = None,
    gamma: float | None = None,
    objective: str | None = None,
    biorthogonal: bool | None = None,
    moments: int | None = None,
    data: Sequence[ArrayLike] | None = None,
    medium: str | None = None,
    measure: Measure | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Bank | Tree:
    """A bank for a source, by one of the methods of `subband design`.

    An option left at None takes the method's default. One that the method has no use for is an
    `OptionError`. The same seed gives the same bank.

    Parameters
    ----------
    method : str
        linear-phase, mirror-image, greedy, givens, givens-minimax, compaction, klt,
        generalized-polyphase, tree, mmse or cosine-modulated.
    source : Spectrum
        The statistics of the signal.
    channels, length : int, optional
        The number of filters, and the taps of each. A lattice needs a multiple of `channels`.
        For two biorthogonal channels it is the length of the longer filter.
    rate : float, optional
        The bits a sample that mmse and the objective "rate" design for; 2 by default.
    seed, starts : int, optional
        The seed of the random starts (0), and how many to try.
    iterations : int, optional
        The most steps of a descent, for compaction, greedy, givens, mmse and cosine-modulated.
    form : {"complete", "mirror", "interleaved"}, optional
        The structure of a linear-phase bank.
    stopband_weight : float, optional
        0 (the default) aims at coding gain, 1 at stopband energy. For linear-phase, mirror-image
        and cosine-modulated.
    dc_leakage : bool, optional
        Whether DC may reach other bands than the lowest. Images want none. By default only
        linear-phase, mirror-image and tree have none.
    algorithm : {"fast", "general"}, optional
        Whether greedy updates its blocks in turn (the default) or in random order.
    phase_feedback : bool, optional
        For greedy and givens: whether the ideal filters' phases are free, as by default.
    weighted : bool, optional
        For greedy and givens: count each frequency by the source's power there.
    base : str, path, Bank or Tree, optional
        For tree, the bank at every node or the tree to prune. For mmse, the paraunitary bank to put
        filters around.
    depth : int, optional
        The most levels of a tree.
    min_gain : float, optional
        What a split of a tree must gain, in dB; 0.005 by default.
    stride, max_offset : int, optional
        For generalized-polyphase: a fixed stride, or the reach of the search.
    gamma : float, optional
        For mmse: a quantizer of R bits adds γ · 4**-R of its input's variance; 2.71 by default.
    objective : {"gain", "rate"}, optional
        The coding gain on `source` (the default), or the bits that the coder would spend on `data`.
        That is for linear-phase, mirror-image, compaction, tree, mmse and cosine-modulated. The
        result's `structure` then has the `saving_percent` against the `stock` bank, on data that
        was held out.
    biorthogonal : bool, optional
        For linear-phase and tree: give up orthonormality, but not perfect reconstruction.
    moments : int, optional
        For linear-phase, mirror-image and tree: the wavelets' vanishing moments; 1 by default.
    data : sequence of array_like, optional
        Images of (row, column[, channel]), sounds of (frame[, channel]), or arrays.
    medium : {"image", "audio", "array"}, optional
        Which of those `data` holds.
    measure : callable, optional
        Measures that saving with a real coder: pass `subband.corpus.coded_savings`. Without it, the
        saving is the rate model's own estimate, which tends to be high.
    progress : callable, optional
        Is told the share of the work done, from 0 to 1.
    **options
        Any other name is an `OptionError` that lists the options.

    Returns
    -------
    Bank or Tree
        A tree for the tree method. Its `structure` holds the lattice, the method's own figures and
        these arguments.

    Examples
    --------
    >>> design_bank("klt", Spectrum.ar1(0.95), channels=4).analysis.shape
    (4, 4)
    """
    named: dict[str, Any] = {
        "channels": channels,
        "length": length,
        "rate": rate,
        "seed": seed,
        "starts": starts,
        "iterations": iterations,
        "form": form,
        "stopband_weight": stopband_weight,
        "dc_leakage": dc_leakage,
        "algorithm": algorithm,
        "phase_feedback": phase_feedback,
        "weighted": weighted,
        "base": base,
        "depth": depth,
        "min_gain": min_gain,
        "stride": stride,
        "max_offset": max_offset,
        "gamma": gamma,
        "objective": objective,
        "biorthogonal": biorthogonal,
        "moments": moments,
        "measure": measure,
        "progress": progress,
    }
    given = {name: value for name, value in (named | options).items() if value is not None}
    check_method(method)
    if not isinstance(source, Spectrum):
        raise OptionError("The source must be a Spectrum, such as Spectrum.ar1(0.95).")
    _check_names(method, given)
    if "base" in given:
        given["base"] = load_bank(given["base"])
    checked = DesignOptions(**given)
    if checked.objective == "rate":
        bank = design_for_rate(method, source, _checked_data(method, data, medium, checked), given)
    elif data is not None or medium is not None or measure:
        raise OptionError(
            'data, medium and measure are for objective="rate"; the source is enough for gain.'
        )
    else:
        bank = _design_for_gain(method, source, checked, given.get("dc_leakage", True))
        if checked.biorthogonal and isinstance(bank, Bank) and not checked.is_pair:
            bank = stretched_for_gain(bank, source, checked)
    checked.progress(1)
    record = {
        "method": method,
        "options": {name: _plain(value) for name, value in given.items() if not callable(value)},
        "autocorrelation": source.lags.tolist(),
    }
    return replace(bank, structure=record | dict(bank.structure))


def design_for_rate(
    method: str, source: Spectrum, data: Data, given: dict[str, Any]
) -> Bank | Tree:
    """`given` are fields of `DesignOptions`."""
    options = DesignOptions(**given)
    first = replace(
        options.as_part(0, _GAIN_SHARE),
        iterations=None,
        starts=options.starts or (None if options.is_pair else _GAIN_STARTS),
    )
    if method == "mmse" and options.base is None:
        first = replace(first, base=load_bank(_MMSE_BASE))
    own = _design_for_gain(method, source, first, given.get("dc_leakage", data.medium != "image"))
    return for_rate(method, own, source, data, options.as_part(_GAIN_SHARE, 1))


def _design_for_gain(
    method: str, source: Spectrum, options: DesignOptions, may_leak: bool
) -> Bank | Tree:
    bank = METHODS[method].design(source, options)
    if isinstance(bank, Bank) and METHODS[method].leaks and not may_leak:
        rotation = gathering_dc(bank.analysis)
        structure = {**bank.structure, "dc_rotation": rotation.tolist()}
        return paraunitary_bank(rotation @ bank.analysis, bank.name, structure)
    return bank


def _checked_data(
    method: str, data: Sequence[ArrayLike] | None, medium: Any, options: DesignOptions
) -> Data:
    if method not in _FOR_RATE:
        raise OptionError(f"The objective rate is for {', '.join(_FOR_RATE)}, not for {method}.")
    if data is None or not len(data) or medium not in CODERS:
        raise OptionError(
            "The objective rate needs real data: --data, or in Python a list of signals as data, "
            f"and their medium: {', '.join(CODERS)}."
        )
    if options.stopband_weight:
        raise OptionError("The objective rate has no use for a stopband weight.")
    return Data(data, medium, options.rate)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise OptionError(f"There is no method {method!r}; use one of {', '.join(METHODS)}.")


def _check_names(method: str, given: dict[str, Any]) -> None:
    for name in given:
        is_for_descent = name == "iterations" and (
            given.get("objective") == "rate" or "biorthogonal" in given
        )
        if name in _SHARED_OPTIONS or METHODS[method].reads(name) or is_for_descent:
            continue
        users = [other for other, entry in METHODS.items() if entry.reads(name)]
        known = ", ".join(field.name for field in fields(DesignOptions))
        raise OptionError(
            f"The {method} method has no use for {name.replace('_', ' ')}; that is an option "
            f"of {', '.join(users)}."
            if users
            else f"There is no design option {name!r}; the options are {known}."
        )


def _plain(value: Any) -> Any:
    if isinstance(value, Bank | Tree):
        return value.name
    return value.item() if hasattr(value, "item") else value
