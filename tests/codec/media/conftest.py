import warnings
from pathlib import Path

import pytest

import subband
from subband import SubbandError, SubbandWarning


@pytest.fixture
def said(in_scratch_folder):
    """The warnings or the refusal that an encode of some bytes to a.sbz gives; lossy by default."""

    def encode(data, **options):
        Path("source").write_bytes(data)
        options = options or {"quality": 75}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                subband.encode_file("source", "a.sbz", effort="fast", force=True, **options)
            except SubbandError as error:
                return str(error)
        texts = (str(it.message) for it in caught if it.category is SubbandWarning)
        return " ".join(text for text in texts if "more than its source" not in text)

    return encode
