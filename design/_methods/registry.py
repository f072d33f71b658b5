"""The design methods by name, and the options that each one reads."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from importlib import import_module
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


def design_bank(method: str, source: Spectrum, **options: Any) -> Bank | Tree:
    """A bank for `source`. The methods and the options are those of `subband design`.

    `progress` may be a function that is told the share of the work done. The same seed gives the
    same bank. Its `structure` holds the lattice, the method's own figures and these arguments.

    >>> design_bank("klt", Spectrum.ar1(0.95), channels=4).analysis.shape
    (4, 4)
    """
    check_method(method)
    if not isinstance(source, Spectrum):
        raise OptionError("The source must be a Spectrum, such as Spectrum.ar1(0.95).")
    given = {name: value for name, value in options.items() if value is not None}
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
