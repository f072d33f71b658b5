import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from subband._user_cache import user_cache

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache_folder(tmp_path_factory):
    """So that runs on folders leave no journal in the user's cache. The kernels stay there."""
    with pytest.MonkeyPatch.context() as patch:
        if (usual := user_cache()) and not os.environ.get("NUMBA_CACHE_DIR"):
            patch.setenv("NUMBA_CACHE_DIR", str(usual.parent))
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("SUBBAND_DATA", Path(__file__).parents[1] / "data"))
    if not folder.is_dir():
        pytest.skip("the public data is absent; see CONTRIBUTING.md")
    return folder


@pytest.fixture
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def program():
    """The path of another program, without which the test skips."""
    return lambda name: shutil.which(name) or pytest.skip(f"{name} is not installed")
