"""Run docs/how-it-works.md on a photo, and draw its pictures: `python tests/doc_pictures.py`."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.signal import freqz

from subband.corpus._measure.samples import photo
from subband.corpus._measure.signal import Signal
from subband.corpus._report.mosaic import mosaic

DOCS = Path(__file__).resolve().parents[1] / "docs"


def run_page():
    """The names that the page's code leaves."""
    text, names = (DOCS / "how-it-works.md").read_text("utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Image.fromarray(photo()).save("photo.png")
        for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            exec(block, names)
    return names


def draw_bank(figure, bank, source, **_):
    left, right = figure.subplots(1, 2, width_ratios=(1, 2))
    for k, taps in enumerate(bank.analysis):
        left.plot(0.8 * taps - k, marker=".")
        frequencies, response = freqz(taps / np.sqrt(bank.channels))
        right.plot(frequencies / np.pi, 20 * np.log10(abs(response) + 1e-9))
    density = source.density(frequencies)
    right.fill_between(frequencies / np.pi, -50, 10 * np.log10(density / density[0]), color="0.88")
    left.set(xlabel="tap", ylabel="channel", yticks=-np.arange(4), yticklabels=range(4))
    right.set(xlabel="frequency / π", ylabel="dB", xlim=(0, 1), ylim=(-50, 3))


def draw_bands(figure, photo, tree, bands, bits, **_):
    panels = figure.subplots(1, 3)
    panels[0].imshow(photo, cmap="gray")
    panels[1].imshow(mosaic(Signal(photo), tree))
    panels[2].set(xlim=(0, 1), ylim=(1, 0), aspect="equal")
    for (y, x), decimation, spent in zip(bands.frequencies, bands.decimation, bits, strict=True):
        half = 0.5 / np.sqrt(decimation)
        shade = str(1 - 0.6 * spent / bits.max())
        panels[2].fill_between((x - half, x + half), y - half, y + half, fc=shade, ec="k", lw=0.4)
        is_small = decimation > 16
        text = f"{spent:.{0 if is_small else 1}f}"
        panels[2].text(x, y, text, ha="center", va="center_baseline", size=6 if is_small else 10)
    for axes, title in zip(panels, ("photo", "bands", "bits a sample"), strict=True):
        axes.set(title=title, xticks=(), yticks=())


if __name__ == "__main__":
    names = run_page()
    for name, draw, height in (("bank", draw_bank, 2.4), ("bands", draw_bands, 2.9)):
        figure = Figure((8, height), dpi=90, layout="constrained")
        draw(figure, **names)
        figure.savefig(file := io.BytesIO())
        Image.open(file).convert("RGB").quantize(64).save(DOCS / f"how-it-works-{name}.png")
