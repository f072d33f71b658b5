"""Images and audio, coded through filter banks.

>>> import numpy as np, subband
>>> pixels = np.zeros((48, 64, 3), np.uint8)
>>> subband.decode(subband.encode(pixels)).shape
(48, 64, 3)

Each name is imported when it is first used, so `import subband` costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from subband import corpus, design
    from subband._api.arrays import decode, encode
    from subband._api.files import decode_file, encode_file
    from subband._api.info import info
    from subband._transform.toolbox.bands import Bands, analyze, synthesize
    from subband._values.report import BandReport, Report
    from subband.design._errors import DamagedStreamError, OptionError, SubbandError, SubbandWarning
    from subband.tools._archive.verify import verify
    from subband.tools._hdf5 import hdf5_options, register_hdf5
    from subband.tools._pillow import register_pillow
    from subband.tools._xarray import xarray_encoding

__all__ = [
    "BandReport",
    "Bands",
    "DamagedStreamError",
    "OptionError",
    "Report",
    "SubbandError",
    "SubbandWarning",
    "analyze",
    "corpus",
    "decode",
    "decode_file",
    "design",
    "encode",
    "encode_file",
    "hdf5_options",
    "info",
    "register_hdf5",
    "register_pillow",
    "synthesize",
    "verify",
    "xarray_encoding",
]

_HOMES = {
    "BandReport": "_values.report",
    "Bands": "_transform.toolbox.bands",
    "DamagedStreamError": "design._errors",
    "OptionError": "design._errors",
    "Report": "_values.report",
    "SubbandError": "design._errors",
    "SubbandWarning": "design._errors",
    "analyze": "_transform.toolbox.bands",
    "decode": "_api.arrays",
    "decode_file": "_api.files",
    "encode": "_api.arrays",
    "encode_file": "_api.files",
    "hdf5_options": "tools._hdf5",
    "info": "_api.info",
    "register_hdf5": "tools._hdf5",
    "register_pillow": "tools._pillow",
    "synthesize": "_transform.toolbox.bands",
    "verify": "tools._archive.verify",
    "xarray_encoding": "tools._xarray",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("corpus", "design"):
            return import_module(f"subband.{name}")
        if name == "__version__":
            return import_module("importlib.metadata").version("subband")
        if name not in _HOMES:
            raise AttributeError(f"module 'subband' has no attribute {name!r}")
        # Modules work out their constants as they load.
        with import_module("subband.design._floating_point").default_arithmetic():
            globals()[name] = getattr(import_module(f"subband.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
