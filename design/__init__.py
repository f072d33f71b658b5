"""Filter banks and their design."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from subband.design._allocation import allocate_bits, allocate_whole_bits, coding_gain_db
    from subband.design._bank import Bank, Tree
    from subband.design._bank_file import bank_to_json
    from subband.design._catalogue import catalogue
    from subband.design._criteria import Subbands
    from subband.design._equivalent import (
        Filters,
        equivalent_filters,
        orthonormality_error,
        recover_tree,
    )
    from subband.design._factorization import Factorization, factorize
    from subband.design._generalized_polyphase import is_polyphase_basis
    from subband.design._greedy import Approximation, approximate_paraunitary
    from subband.design._linear_phase import interleave
    from subband.design._load import load_bank
    from subband.design._methods import design_bank
    from subband.design._mmse import MmseCoder, mmse_coder
    from subband.design._properties import reconstruction_error
    from subband.design._spectrum import Spectrum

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
    "_allocation": ("allocate_bits", "allocate_whole_bits", "coding_gain_db"),
    "_bank": ("Bank", "Tree"),
    "_bank_file": ("bank_to_json",),
    "_catalogue": ("catalogue",),
    "_criteria": ("Subbands",),
    "_equivalent": ("Filters", "equivalent_filters", "orthonormality_error", "recover_tree"),
    "_factorization": ("Factorization", "factorize"),
    "_generalized_polyphase": ("is_polyphase_basis",),
    "_greedy": ("Approximation", "approximate_paraunitary"),
    "_linear_phase": ("interleave",),
    "_load": ("load_bank",),
    "_methods": ("design_bank",),
    "_mmse": ("MmseCoder", "mmse_coder"),
    "_properties": ("reconstruction_error",),
    "_spectrum": ("Spectrum",),
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
