"""The design methods by name, and the options that each one reads."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from importlib import import_module
from os import PathLike
from typing import Any

from subband.design._banks.bank import Bank, Tree, paraunitary_bank
from subband.design._errors import OptionError
from subband.design._io.load import load_bank
from subband.design._lattice.ordering import gathering_dc
from subband.design._methods.options import DesignOptions
from subband.design._theory.spectrum import Spectrum


@dataclass(frozen=True)
class _Method:
    module: str
    options: tuple[str, ...] = ()
    # Its banks leak DC, unless `dc_leakage=False` asks for a last rotation that ends the leak.
    leaks: bool = False

    def reads(self, option: str) -> bool:
        return option in self.options or (self.leaks and option == "dc_leakage")


_SHARED_OPTIONS = ("channels", "length", "seed", "starts", "rate", "progress")

METHODS = {
    "linear-phase": _Method("symmetric.linear_phase", ("form", "stopband_weight", "dc_leakage")),
    "mirror-image": _Method("symmetric.mirror_image", ("stopband_weight", "dc_leakage")),
    "greedy": _Method(
        "greedy", ("iterations", "algorithm", "phase_feedback", "weighted"), leaks=True
    ),
    "givens": _Method("givens", ("iterations", "phase_feedback", "weighted"), leaks=True),
    "givens-minimax": _Method("givens", ("iterations", "phase_feedback", "weighted"), leaks=True),
    "compaction": _Method("compaction", ("iterations",), leaks=True),
    "klt": _Method("klt", leaks=True),
    "generalized-polyphase": _Method("generalized_polyphase", ("stride", "max_offset"), leaks=True),
    "tree": _Method("tree", ("base", "depth", "min_gain", "dc_leakage")),
    "mmse": _Method("mmse.windowed", ("base", "gamma", "iterations")),
    "cosine-modulated": _Method("cosine_modulated", ("iterations", "stopband_weight")),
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
    rate : float, optional
        The bits a sample that mmse designs for; 2 by default.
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
    given = {name: value for name, value in (locals() | options).items() if value is not None}
    check_method(method)
    if not isinstance(source, Spectrum):
        raise OptionError("The source must be a Spectrum, such as Spectrum.ar1(0.95).")
    del given["method"], given["source"], given["options"]
    _check_names(method, given)
    if "base" in given:
        given["base"] = load_bank(given["base"])
    checked = DesignOptions(**given)
    module = import_module(f"subband.design._methods.{METHODS[method].module}")
    bank: Bank | Tree = getattr(module, f"design_{method.replace('-', '_')}")(source, checked)
    if isinstance(bank, Bank) and METHODS[method].leaks and not given.get("dc_leakage", True):
        rotation = gathering_dc(bank.analysis)
        structure = {**bank.structure, "dc_rotation": rotation.tolist()}
        bank = paraunitary_bank(rotation @ bank.analysis, bank.name, structure)
    checked.progress(1)
    record = {
        "method": method,
        "options": {name: _plain(value) for name, value in given.items() if name != "progress"},
        "autocorrelation": source.lags.tolist(),
    }
    return replace(bank, structure=record | dict(bank.structure))


def check_method(method: str) -> None:
    if method not in METHODS:
        raise OptionError(f"There is no method {method!r}; use one of {', '.join(METHODS)}.")


def _check_names(method: str, given: dict[str, Any]) -> None:
    for name in given:
        if name in _SHARED_OPTIONS or METHODS[method].reads(name):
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
