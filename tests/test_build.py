"""What a build does when the kernels do not compile. `.ci/run` builds a whole wheel."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from subband.tools._compiling import MEDIA, kernels_of

ROOT = Path(__file__).parents[1]


def test_every_kernel_of_the_codec_is_found():
    marked = sum(path.read_text().count("\n@kernel\n") for path in (ROOT / "codec").rglob("*.py"))
    assert len(kernels_of(MEDIA)) == marked > len(kernels_of(["audio"]))


def test_finding_them_takes_only_what_a_build_installs():
    script = (
        "import sys; before = {*sys.modules}\n"
        "from subband.tools._compiling import MEDIA, kernels_of; kernels_of(MEDIA)\n"
        "print(*{name.split('.')[0] for name in {*sys.modules} - before} - sys.stdlib_module_names)"
    )
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    packages = {it for it in imported if not it.startswith(("_", "cython"))}
    assert packages == {"llvmlite", "numpy", "subband"}


@pytest.fixture
def backend(monkeypatch):
    """Its setuptools makes a wheel whose compiling fails."""

    def build_wheel(folder, *_):
        with zipfile.ZipFile(Path(folder, name := "subband-1-py3-none-any.whl"), "w") as wheel:
            wheel.writestr("subband/__init__.py", "raise SystemExit(1)")
        return name

    pytest.importorskip("setuptools")
    monkeypatch.syspath_prepend(ROOT)
    module = __import__("build_backend")
    monkeypatch.setattr(module.build_meta, "build_wheel", build_wheel)
    return module


def test_a_failed_build_leaves_a_pure_wheel_unless_levels_were_named(backend, tmp_path, capsys):
    assert (tmp_path / backend.build_wheel(tmp_path)).name.endswith("-any.whl")
    assert len([*tmp_path.iterdir()]) == 1
    assert "compiled on first use" in capsys.readouterr().out
    with pytest.raises(subprocess.CalledProcessError):
        backend.build_wheel(tmp_path, {"cpus": "all"})
