import shutil

import numpy as np
import pytest

from subband import SubbandWarning
from subband.corpus import evaluate
from subband.corpus._measure import own_codec
from subband.corpus._measure.samples import photo
from subband.corpus._measure.sources import CorpusItem
from subband.corpus._measure.sweep import Sweep
from subband.corpus._measure.theory import SpectrumTask
from subband.corpus._run.resume import run_tasks
from subband.design import load_bank


@pytest.fixture
def swept(monkeypatch):
    """The file and the codec of each sweep that really runs."""
    seen, run = [], Sweep.run

    def watched(sweep):
        seen.append((sweep.source.name, sweep.codec.name))
        return run(sweep)

    monkeypatch.setattr(Sweep, "run", watched)
    return seen


@pytest.fixture
def measure(photos, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("mine.csv", load_bank("lp-4x8").analysis, delimiter=",")
    wishes = {"bank": "mine.csv", "against": "jpeg", "bpp": "1,2", "metric": "psnr", "threads": 1}
    return lambda **changes: evaluate(photos, **{**wishes, "cache": "kept", **changes})


def test_an_interrupted_run_does_only_what_is_left(measure, swept):
    def interrupt(done, total):
        if len(swept) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        measure(progress=interrupt)
    resumed = measure()
    assert len(swept) == len(set(swept)) == 6
    assert resumed == measure(cache=False)


@pytest.mark.parametrize("change", ["coefficients", "rates", "quantizer", "version"])
def test_a_change_to_our_codec_leaves_no_stale_result(measure, swept, monkeypatch, change):
    measure()
    swept.clear()
    if change == "coefficients":
        np.savetxt("mine.csv", load_bank("dct-4").analysis, delimiter=",")
    if change == "version":
        monkeypatch.setattr(own_codec, "codec_version", lambda: "subband 99")
    wishes = {"rates": {"bpp": "1,1.5,2"}, "quantizer": {"quantizer": "lloyd-max"}}.get(change, {})
    result = measure(**wishes)
    assert [codec for _, codec in swept] == ["mine.csv"] * 3
    assert result == measure(**wishes, cache=False)


def test_only_a_changed_file_is_measured_again(measure, swept, photos):
    from PIL import Image

    measure()
    swept.clear()
    Image.open(photos / "coffee.png").rotate(180).save(photos / "coffee.png")
    shutil.move(photos / "chelsea.png", photos / "cat.png")
    measure()
    assert {name for name, _ in swept} == {"coffee.png"}


def test_results_that_were_cut_short_are_not_trusted(measure, tmp_path):
    expected = measure()
    for path in (tmp_path / "kept").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert measure() == expected


def test_a_cache_that_cannot_be_written_costs_only_a_warning(measure):
    with pytest.warns(SubbandWarning, match="cannot be resumed"):
        assert measure(cache="mine.csv/kept") == measure(cache=False)


def test_a_file_measured_as_a_picture_is_measured_anew_as_an_array(tmp_path):
    np.save(path := tmp_path / "cube.npy", photo()[:48, :64])
    tasks = [
        SpectrumTask(CorpusItem(path.name, medium, path), {"dct": load_bank("dct-2")})
        for medium in ("image", "array")
    ]
    as_picture, as_array = (run_tasks([task], tmp_path / "kept")[0].result for task in tasks)
    assert as_array == tasks[1].run() != as_picture
