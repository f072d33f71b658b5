"""Design the shipped banks: `python -m subband.tools._build_catalogue`.

Streams name these banks, so a shipped one must never change. The command therefore only adds
banks that the file lacks; for the others it prints how far the fresh design is from the shipped.
"""

import json

from subband.design._banks.bank import FloatArray
from subband.design._banks.cascade import dct_matrix
from subband.design._io.load import CATALOGUE_FILE
from subband.design._methods.options import DesignOptions
from subband.design._methods.symmetric.linear_phase import design_linear_phase
from subband.design._theory.spectrum import Spectrum
from subband.tools._training.outputs import catalogue_text

LATTICE_SIZES = ((4, 8), (4, 16), (8, 16), (8, 24), (8, 32), (16, 32))
DCT_SIZES = (2, 4, 8, 16, 32)
SOURCE = Spectrum.ar1(0.95)


def designs() -> dict[str, FloatArray]:
    """Each bank's analysis filters."""
    banks = {}
    for channels, length in LATTICE_SIZES:
        options = DesignOptions(channels=channels, length=length, starts=64, seed=0)
        banks[f"lp-{channels}x{length}"] = design_linear_phase(SOURCE, options).analysis
    return banks | {f"dct-{size}": dct_matrix(size)[:, ::-1] for size in DCT_SIZES}


def main() -> None:
    shipped = json.loads(CATALOGUE_FILE.read_bytes())
    for name, filters in designs().items():
        half = filters[:, : filters.shape[1] // 2]
        if name in shipped:
            print(f"{name}: kept; rebuilt to within {abs(half - shipped[name]).max():.0e}")
        else:
            print(f"{name}: added")
            shipped[name] = half.tolist()
    CATALOGUE_FILE.write_text(catalogue_text(shipped))


if __name__ == "__main__":
    main()
