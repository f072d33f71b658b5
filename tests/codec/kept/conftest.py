import warnings
from pathlib import Path

import numpy as np
import pytest

import subband


@pytest.fixture(autouse=True)
def always_in_scratch_folder(in_scratch_folder):
    pass


@pytest.fixture(scope="session")
def field():
    """Smooth samples with noise on them, which an error bound makes smaller."""

    def make(shape, dtype="uint8", seed=0):
        rng = np.random.default_rng(seed)
        waves = sum(np.sin(axis / 5 + seed) for axis in np.indices(shape)) / max(len(shape), 1)
        samples = 60 + 40 * waves + rng.normal(0, 4, shape)
        if np.dtype(dtype).kind == "b":
            return samples > 60
        return (samples + 1j * samples[::-1] if np.dtype(dtype).kind == "c" else samples).astype(
            dtype
        )

    return make


@pytest.fixture(scope="session")
def round_trip():
    """Code a file to a.sbz, and decode that to the same format. Any warning is an error."""

    def run(source, effort="fast", **options):
        back = Path("back" + "".join(Path(source).suffixes))
        with warnings.catch_warnings():
            warnings.simplefilter("error", subband.SubbandWarning)
            warnings.filterwarnings("ignore", ".*more than its source")
            subband.encode_file(source, "a.sbz", force=True, effort=effort, threads=1, **options)
            subband.decode_file("a.sbz", back, force=True, threads=1)
        result = subband.verify("a.sbz", source, threads=1)
        assert result["ok"], result
        return back

    return run
