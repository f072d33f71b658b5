"""The CPU levels that code is made for, and loading that code into this process."""

from __future__ import annotations

import functools
import os
from typing import Any, NamedTuple

from llvmlite import binding as llvm


class Level(NamedTuple):
    """`features` are those that a CPU needs, as LLVM names them.

    `tuning` may name a model of CPU to schedule for. The code still runs on all of the level.
    """

    name: str
    architecture: str
    features: tuple[str, ...] = ()
    tuning: str = ""


_V2 = ("cx16", "popcnt", "sahf", "sse4.2", "ssse3")
_V3 = (*_V2, "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe")
_V4 = (*_V3, "avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl")
# The best first.
LEVELS = (
    Level("x86-64-v4", "x86_64", _V4),
    Level("x86-64-v3", "x86_64", _V3),
    Level("x86-64-v2", "x86_64", _V2),
    Level("aarch64", "aarch64"),
)
_HOST, _, _SYSTEM = llvm.get_process_triple().partition("-")
ARCHITECTURE = "aarch64" if _HOST == "arm64" else _HOST


@functools.cache
def usable_levels() -> list[Level]:
    """Those that this CPU runs, the best first. NUMBA_CPU_NAME picks one, or makes it unknown."""
    present = llvm.get_host_cpu_features() if ARCHITECTURE == "x86_64" else {}
    named = os.environ.get("NUMBA_CPU_NAME") or "host"
    return [
        level._replace(tuning=llvm.get_host_cpu_name())
        for level in LEVELS
        if level.architecture == ARCHITECTURE
        and all(map(present.get, level.features))
        and named in ("host", level.name)
    ] or [Level("generic", ARCHITECTURE)]


@functools.cache
def checks_bounds() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")


def target_machine(level: Level) -> Any:
    if level.architecture == ARCHITECTURE:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
    else:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(f"{level.architecture}-{_SYSTEM}").create_target_machine(
        cpu=level.name if level.features else "generic",
        opt=3,
        reloc={"x86_64": "static", "powerpc64le": "pic"}.get(level.architecture, "default"),
        jit=True,
    )


def load(code: bytes, symbol: str) -> int:
    """Link an object file into this process, for good. Returns the symbol's address."""
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return int(_engine().get_function_address(symbol))


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine(usable_levels()[0]))
