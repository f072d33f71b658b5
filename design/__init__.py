"""Filter banks and their design.

`_banks` says what a bank is, `_theory` what it is worth, `_lattice` how to search among banks,
`_io` how to name and store one, `_rate` what bits it would take, and `_methods` how to design one.
Each imports only those before it, and none imports the codec.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from subband.design._banks.bank import Bank, Tree
    from subband.design._banks.cascade import Factorization
    from subband.design._banks.equivalent import (
        Filters,
        equivalent_filters,
        orthonormality_error,
        recover_tree,
    )
    from subband.design._io.bank_file import bank_to_json
    from subband.design._io.load import catalogue, load_bank
    from subband.design._methods.generalized_polyphase import is_polyphase_basis
    from subband.design._methods.greedy import Approximation, approximate_paraunitary
    from subband.design._methods.mmse.ideal import MmseCoder, mmse_coder
    from subband.design._methods.registry import design_bank
    from subband.design._methods.symmetric.factorization import factorize
    from subband.design._methods.symmetric.linear_phase import interleave
    from subband.design._theory.allocation import allocate_bits, allocate_whole_bits, coding_gain_db
    from subband.design._theory.criteria import Subbands
    from subband.design._theory.properties import reconstruction_error
    from subband.design._theory.spectrum import Spectrum

__all__ = [
    "Approximation",
    "Bank",
    "Factorization",
    "Filters",
    "MmseCoder",
    "Spectrum",
    "Subbands",
    "Tree",
    "allocate_bits",
    "allocate_whole_bits",
    "approximate_paraunitary",
    "bank_to_json",
    "catalogue",
    "coding_gain_db",
    "design_bank",
    "equivalent_filters",
    "factorize",
    "interleave",
    "is_polyphase_basis",
    "load_bank",
    "mmse_coder",
    "orthonormality_error",
    "reconstruction_error",
    "recover_tree",
]

_HOMES = {
    "_theory.allocation": ("allocate_bits", "allocate_whole_bits", "coding_gain_db"),
    "_banks.bank": ("Bank", "Tree"),
    "_io.bank_file": ("bank_to_json",),
    "_banks.cascade": ("Factorization",),
    "_theory.criteria": ("Subbands",),
    "_banks.equivalent": ("Filters", "equivalent_filters", "orthonormality_error", "recover_tree"),
    "_methods.symmetric.factorization": ("factorize",),
    "_methods.generalized_polyphase": ("is_polyphase_basis",),
    "_methods.greedy": ("Approximation", "approximate_paraunitary"),
    "_methods.symmetric.linear_phase": ("interleave",),
    "_io.load": ("catalogue", "load_bank"),
    "_methods.registry": ("design_bank",),
    "_methods.mmse.ideal": ("MmseCoder", "mmse_coder"),
    "_theory.properties": ("reconstruction_error",),
    "_theory.spectrum": ("Spectrum",),
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
