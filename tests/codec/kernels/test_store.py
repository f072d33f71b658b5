"""Stored machine code is that of the source, or is not used."""

import os
import runpy
import shutil
import sys
from types import ModuleType

import numpy as np
import pytest

from subband._kernels.native import cpus, store
from subband._kernels.native.routines import compile_listeners

SOURCE = """
from subband._kernels.jit import kernel
from subband import tables

@kernel
def add(x: int) -> int:
    return x + {} + tables.OFFSETS[1]
"""


class Adder:
    """Writes a kernel, and runs it as a new process would."""

    def __init__(self, folder):
        self.path, self.tables = folder / "adder.py", ModuleType("subband.tables")
        self.compiles = 0

    def count(self):
        self.compiles += 1

    def kernel(self, number=1, offset=0):
        if not self.path.exists() or self.path.read_text() != SOURCE.format(number):
            self.path.write_text(SOURCE.format(number))
        self.tables.OFFSETS = np.array([0, offset])
        return runpy.run_path(str(self.path), run_name=__name__)["add"]

    def __call__(self, **changes):
        """What it adds, and whether it was compiled for that."""
        before = self.compiles
        return self.kernel(**changes)(0), self.compiles > before


@pytest.fixture
def adder(tmp_path, monkeypatch):
    made = Adder(tmp_path)
    monkeypatch.setitem(sys.modules, "subband.tables", made.tables)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(store, "PACKAGE_STORE", tmp_path / "package")
    compile_listeners.append(made.count)
    yield made
    compile_listeners.remove(made.count)


def only_file(folder):
    (path,) = (it for it in folder.rglob("*") if it.is_file())
    return path


def test_code_is_reused_until_its_source_or_a_table_of_another_module_changes(adder):
    assert [adder(), adder()] == [(1, True), (1, False)]
    assert adder(number=200) == (200, True)
    assert adder(number=200, offset=7) == (207, True)
    assert adder() == (1, False)


def test_an_edit_after_the_import_does_not_label_the_older_code(adder):
    imported = adder.kernel()
    adder.path.write_text(SOURCE.format(200))
    assert imported(0) == 1
    assert adder(number=200) == (200, True)


@pytest.mark.parametrize("place", [0, 40, -1])
def test_a_flipped_byte_is_noticed_and_mended(adder, place):
    adder()
    path = only_file(store.cache_store())
    damaged = bytearray(path.read_bytes())
    damaged[place] ^= 1
    path.write_bytes(damaged)
    assert [adder(), adder()] == [(1, True), (1, False)]


def test_the_code_of_another_kernel_is_not_taken_under_this_ones_name(adder):
    adder(number=200)
    (entry,) = adder.kernel().entries
    only_file(store.cache_store()).rename(store.cache_store() / entry.key(cpus.usable_levels()[0]))
    assert adder() == (1, True)


def test_the_packages_code_needs_no_cache_and_damage_there_is_mended_in_the_cache(adder):
    (entry,) = adder.kernel().entries
    store.write(store.PACKAGE_STORE, *entry.compile(cpus.usable_levels()[-1]))
    assert adder() == (1, False)
    assert not store.cache_store().exists()
    only_file(store.PACKAGE_STORE).write_bytes(b"")
    assert [adder(), adder()] == [(1, True), (1, False)]


def test_a_kernel_without_a_source_file_runs_and_is_not_stored(adder):
    adder.tables.OFFSETS = (0, 2)
    exec(SOURCE.format(1), space := {"__name__": __name__})
    assert space["add"](0) == 3
    assert not store.cache_store().exists()


def test_a_cache_that_cannot_be_written_costs_only_time(adder, tmp_path):
    (tmp_path / "cache").touch()
    assert [adder(), adder()] == [(1, True), (1, True)]


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="files have no owner here")
def test_code_that_another_user_could_have_written_is_not_loaded(adder):
    adder()
    only_file(store.cache_store()).chmod(0o666)
    assert [adder(), adder()] == [(1, True), (1, False)]
    if os.geteuid() == 0:
        shutil.chown(only_file(store.cache_store()), 12345)
        assert adder() == (1, True)


def test_no_cache_is_relative_to_the_working_folder(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", "here")
    monkeypatch.setenv("HOME", "there")
    assert store.cache_store() is None
