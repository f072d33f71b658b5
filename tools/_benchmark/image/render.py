"""Take screenshots with Chromium: `python -m subband.tools._benchmark.image.render DATA OUTPUT`.

OUTPUT gets `train` and `held-out`, which share no seed and no photo. The pages are seeded, but
their pixels depend on the versions of Chromium and of the fonts.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from subband.design._errors import SubbandError
from subband.tools._benchmark.image.pages import LAYOUTS, page
from subband.tools._training.photos import photo_files

SEEDS = {"train": range(30), "held-out": range(600, 612)}

# The window in CSS pixels, the device's pixels to each, and whether text is smoothed by subpixel.
_SCREENS = (
    (1280, 800, 1, False),
    (1000, 640, 2, False),
    (1280, 720, 1, True),
    (1100, 700, 1.25, False),
    (900, 600, 1.5, True),
)
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)
_FONT_CONFIG = """<fontconfig><include>/etc/fonts/fonts.conf</include><match target="font">
<edit name="rgba"><const>{}</const></edit></match></fontconfig>"""


def rendered(data: Path, output: Path, part: str) -> list[Path]:
    """The screenshots of that part. Those that `output` does not hold yet are taken first."""
    own = photo_files(data, held_out=part != "train")
    (output / part).mkdir(parents=True, exist_ok=True)
    paths = []
    for seed in SEEDS[part]:
        paths.append(output / part / f"{seed:03}-{LAYOUTS[seed % len(LAYOUTS)].__name__}.png")
        if not paths[-1].exists():
            _screenshot(page(seed, own), _SCREENS[seed % len(_SCREENS)], paths[-1])
    return paths


def _screenshot(html: str, screen: tuple[int, int, float, bool], path: Path) -> None:
    if not (chromium := shutil.which("chromium")):
        raise SubbandError("Screenshots are taken with chromium, which is not on the PATH.")
    width, height, scale, by_subpixel = screen
    with tempfile.TemporaryDirectory() as name:
        source, fonts = Path(name, "page.html"), Path(name, "fonts.conf")
        source.write_text(html, encoding="utf-8")
        fonts.write_text(_FONT_CONFIG.format("rgb" if by_subpixel else "none"))
        command = [chromium, *_FLAGS.split(), f"--user-data-dir={name}/profile"]
        command += ["--enable-lcd-text" if by_subpixel else "--disable-lcd-text"]
        command += [f"--window-size={width},{height}", f"--force-device-scale-factor={scale}"]
        command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        command += [f"--screenshot={path.resolve()}", source.as_uri()]
        environment = {**os.environ, "FONTCONFIG_FILE": str(fonts)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if not path.exists():
        raise SubbandError(f"Chromium took no screenshot: {done.stderr.strip()[-300:]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the public data sets")
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    for name in SEEDS:
        rendered(arguments.data, arguments.output, name)
