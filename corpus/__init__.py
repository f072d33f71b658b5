"""Measurements on real data: what a bank is worth, beside other banks and other codecs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from subband.corpus._bd_rate import bd_rate
    from subband.corpus._evaluate import evaluate

__all__ = ["bd_rate", "evaluate"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}._{name}"), name)

    def __dir__() -> list[str]:
        return __all__
