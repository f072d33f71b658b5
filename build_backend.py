"""setuptools, and then the kernels' machine code into the wheel.

The setting `cpus` names the levels to build for, as `tools/_compiling.py` takes them.
"""

from __future__ import annotations

import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    """An editable install needs none of these."""
    return [*build_meta.get_requires_for_build_wheel(config_settings), "numba>=0.61", "wheel"]


def build_wheel(
    wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None
) -> str:
    name: str = build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    levels = (config_settings or {}).get("cpus", "").split()
    try:
        return _with_code(Path(wheel_directory, name).absolute(), levels).name
    except (OSError, subprocess.CalledProcessError) as error:
        if levels:  # A wheel that is passed on must hold what was asked for.
            raise
        print(f"The kernels could not be built, and will be compiled on first use: {error}")
        return name


def _with_code(pure: Path, levels: list[str]) -> Path:
    def run(folder: Path, *arguments: str | Path) -> None:
        subprocess.run([sys.executable, "-B", "-m", *arguments], cwd=folder, check=True)

    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run(scratch, "wheel", "unpack", pure)
        (unpacked,) = scratch.iterdir()
        run(unpacked, "subband.tools._compiling", *levels)
        run(scratch, "wheel", "pack", unpacked)
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        run(scratch, "wheel", "tags", "--remove", "--platform-tag", platform, pure.name)
        (built,) = scratch.glob("*.whl")
        (target := pure.with_name(built.name)).write_bytes(built.read_bytes())
    pure.unlink()
    return target
