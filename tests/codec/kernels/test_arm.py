import re

import pytest
from llvmlite import binding

from subband._kernels.native.cpus import LEVELS, target_machine
from subband._kernels.native.instructions import for_level
from subband._kernels.simd import LANES


def test_the_networks_get_arms_widening_multiplies():
    (level,) = (it for it in LEVELS if it.name == "aarch64")
    try:
        machine = target_machine(level)
    except RuntimeError:
        pytest.skip("this LLVM has no ARM target")
    text = machine.emit_assembly(binding.parse_assembly(str(for_level(level))))
    assert len(re.findall(r"\bsm(?:ull|lal)2?\b", text)) == LANES // 2
    assert not re.search(r"\b(mul|mla)\b", text)
