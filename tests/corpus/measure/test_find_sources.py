import numpy as np
import pytest

from subband.corpus._measure.sources import find_sources


@pytest.mark.parametrize("name", ["field.npy", "FIELD.NPY"])
@pytest.mark.parametrize(
    ("shape", "medium"), [((9, 8), "image"), ((9, 8, 4), "image"), ((9, 8, 7), "array")]
)
def test_a_numpy_file_is_a_picture_up_to_four_channels(name, shape, medium, tmp_path):
    with (tmp_path / name).open("wb") as file:
        np.save(file, np.zeros(shape, np.float32))
    assert [source.medium for source in find_sources(tmp_path).sources] == [medium]
