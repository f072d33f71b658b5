import re

import pytest
from llvmlite import binding, ir

from subband._kernels.simd import LANES, portable_pair_dot


def test_the_networks_get_arms_widening_multiplies():
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        target = binding.Target.from_triple("aarch64-unknown-linux-gnu")
    except RuntimeError:
        pytest.skip("this LLVM has no ARM target")
    module, vector = ir.Module(), ir.VectorType(ir.IntType(32), LANES)
    function = ir.Function(module, ir.FunctionType(vector, [vector, vector]), "dot")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(portable_pair_dot(builder, *function.args))
    text = target.create_target_machine(opt=3).emit_assembly(binding.parse_assembly(str(module)))
    assert len(re.findall(r"\bsm(?:ull|lal)2?\b", text)) == LANES // 2
    assert not re.search(r"\b(mul|mla)\b", text)
