"""Measurements on real data: what a bank is worth, beside other banks and other codecs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from subband.corpus._evaluate import evaluate
    from subband.corpus._measure.bd_rate import bd_rate
    from subband.corpus._measure.saving import coded_savings

__all__ = ["bd_rate", "coded_savings", "evaluate"]
_HOMES = {
    "bd_rate": "_measure.bd_rate",
    "coded_savings": "_measure.saving",
    "evaluate": "_evaluate",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
