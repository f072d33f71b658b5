import pytest
import soundfile
from PIL import Image

from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, PHOTOS, music, photo


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user-cache"))


@pytest.fixture(scope="session")
def make_photos():
    """A function that fills a new folder with three small photos."""

    def make(folder):
        folder.mkdir()
        for name in PHOTOS:
            Image.fromarray(photo(name)[60:220, 140:332]).save(folder / f"{name}.png")
        return folder

    return make


@pytest.fixture
def photos(make_photos, tmp_path):
    return make_photos(tmp_path / "photos")


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "tune.flac"
    soundfile.write(path, music()[:MUSIC_SAMPLE_RATE], MUSIC_SAMPLE_RATE)
    return path
