"""A few steps of every training stage, on made-up data. `.ci/run` runs this; it needs PyTorch."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import subband
from subband.tools._training.__main__ import STAGES, main

# A stage, its flags, and the shipped file whose form the result must have, or their folder.
TRIALS = [
    ("banks", [], "../design/data/photo-banks.json"),
    ("contexts", ["--model", "light"], "_image/data/contexts-light.npz"),
    ("contexts", ["--model", "exact"], "_image/data/contexts-exact.npz"),
    ("postfilter", ["--model", "light"], "_image/data/denoiser-light.npz"),
    ("photos", [], "_image/data"),
    ("screen", [], "_image/data/mixer-screen.npz"),
    ("jpeg", ["--model", "jpeg-fast"], "_jpeg/data/jpeg-fast.npz"),
    ("raster", ["--model", "dpcm-fast"], "_raster/data/dpcm-fast.npz"),
    ("raster", ["--model", "levels-default"], "_raster/data/levels-default.npz"),
    ("masking", [], "_audio/data/masking.npz"),
    ("audio", ["--model", "general"], "_audio/data/audio-1.npz"),
    ("audio", ["--model", "speech"], "_audio/data/audio-2.npz"),
]


def make_data(data):
    rng = np.random.default_rng(0)
    for folder in ("train/cid22", "train/screen", "train/audio", "train/speech", "arrays"):
        (data / folder).mkdir(parents=True)
    for number in range(3):
        layers = (
            it * gaussian_filter(rng.normal(size=(512, 512, 3)), (it, it, 1)) for it in (1, 9)
        )
        photo = np.uint8(np.clip(128 + 150 * sum(layers), 0, 255))
        Image.fromarray(photo).save(data / f"train/cid22/{number}.png")
    page = Image.new("RGB", (200, 120), "white")
    ImageDraw.Draw(page).text((4, 4), "analysis and synthesis\n" * 7, "navy")
    page.save(data / "train/screen/page.png")
    for number in range(3):
        sound = lfilter([0.02], [1, -0.9], rng.normal(size=(32_000, 2)), axis=0) @ [[1, 1], [0, 1]]
        soundfile.write(data / f"train/audio/{number}.wav", sound, 8000)
        talk = sound[:, 0] * (1.1 + np.sin(np.arange(32_000) / 600))
        soundfile.write(data / f"train/speech/{number}.wav", talk, 16000)
    np.save(data / "arrays/field.npy", gaussian_filter(rng.normal(size=(20, 40, 50)), 2))


def form(path):
    """The shape of each array in a model's file, or of each bank in a catalogue."""
    if path.suffix == ".json":
        return {np.shape(it) for it in json.loads(path.read_text()).values()}
    with np.load(path) as arrays:
        assert all(np.isfinite(it).all() for it in arrays.values()), path
        return {name: it.shape for name, it in arrays.items()}


if __name__ == "__main__":
    tried = {stage for stage, *_ in TRIALS} | {"tables", "mixture", "correction"}  # by `photos`
    assert tried == set(STAGES), "a stage has no trial"
    with tempfile.TemporaryDirectory() as scratch:
        make_data(data := Path(scratch))
        for stage, flags, name in TRIALS:
            if stage in (sys.argv[1:] or STAGES):
                shipped = Path(subband.__file__).resolve().parent / name
                main([stage, str(data), str(made := data / shipped.name), *flags, "--limit", "3"])
                for path in sorted(made.iterdir()) if made.is_dir() else [made]:
                    assert form(path) == form(shipped / path.relative_to(made)), path.name
                    print(f"{path.name} can be trained", flush=True)
