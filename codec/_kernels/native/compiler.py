"""numba turns each routine into LLVM's IR. LLVM then optimizes a whole kernel, once for each CPU.

Left to itself, numba would optimize a routine and make its machine code again at each level of
calls above it, and only for the CPU that it runs on.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core.codegen import CodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic, typeof_impl

from subband._kernels.native import instructions
from subband._kernels.native.cpus import Level, checks_bounds, target_machine
from subband._kernels.native.routines import Instruction, Routine
from subband._kernels.native.signatures import Array, Kind, Record, Signature
from subband.design._errors import SubbandError

# Without reference counts (`_nrt`) a kernel cannot allocate, but passing arrays costs nothing.
_OPTIONS = {
    "_nrt": False,
    "boundscheck": checks_bounds(),
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
# Stored code runs where numba was never imported, so it cannot call these.
_RUNTIME_PREFIXES = ("NRT_", "numba_", "Py", "_ZN")
_BODY = "\n{\n"
_WORD = ir.IntType(64)
# The start of NumPy's PyArrayObject: the data, the count of axes, and the shape.
_NUMPY_ARRAY = ir.LiteralStructType(
    [ir.IntType(8).as_pointer(), ir.IntType(32), _WORD.as_pointer()]
)


def object_code(kernel: Routine, signature: Signature, level: Level, symbol: str) -> bytes:
    """An object file with one function, which takes the arguments as `word_layout` has them."""
    if numba.config.DISABLE_JIT:
        raise SubbandError("A kernel has to be compiled, but NUMBA_DISABLE_JIT is set; unset it.")
    compiled, machine = _entry(kernel, signature), target_machine(level)
    module = _linked(compiled.library, level, machine)
    module.get_function(compiled.fndesc.llvm_func_name).name = symbol
    # An internal routine with one caller would be inlined at any size, which is slower.
    _hide(module, symbol, "linkonce_odr")
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    # The loader would take a routine of the same name from another kernel's file.
    _hide(module, symbol, "internal")
    called = [it.name for it in module.functions if it.is_declaration]
    if barred := [name for name in called if name.startswith(_RUNTIME_PREFIXES)]:
        raise TypeError(f"The kernel {kernel.function.__name__} needs numba's {barred}.")
    return bytes(machine.emit_object(module))


def _linked(library: Any, level: Level, machine: Any) -> Any:
    # llvmlite has no other way to give functions this attribute.
    opening = f' "tune-cpu"="{level.tuning}"{_BODY}' if level.tuning else _BODY
    module = llvm.parse_assembly("")
    for text in (str(instructions.for_level(level)), *_modules(library, set())):
        part = llvm.parse_assembly(text.replace(_BODY, opening))
        part.triple, part.data_layout = machine.triple, str(machine.target_data)
        module.link_in(part)
    return module


def _hide(module: Any, symbol: str, linkage: str) -> None:
    for value in (*module.functions, *module.global_variables):
        if value.name != symbol and not value.is_declaration:
            value.linkage = linkage if value.is_function else "internal"


class _Unoptimized(CodeLibrary):  # type: ignore[misc]
    """Only collects the IR of a routine, and the libraries of those that it calls."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.modules: list[str] = []
        self.callees: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def _nothing(self, *_: object) -> int:
        return 0

    # numba asks for these to run a function itself, which it never does with ours.
    codegen = SimpleNamespace(set_env=_nothing)
    finalize = get_function = get_pointer_to_function = get_llvm_str = get_asm_str = _nothing


class _FrontEnd(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unoptimized(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _modules(library: Any, seen: set[Any]) -> Iterator[str]:
    if library not in seen:
        seen.add(library)
        if not isinstance(library, _Unoptimized):  # A part of numba's own.
            yield library.get_llvm_str()
            return
        yield from library.modules
        for callee in library.callees:
            yield from _modules(callee, seen)


@functools.cache
def _dispatcher(routine: Routine) -> Any:
    options = {"forceinline": routine.is_inline, "pipeline_class": _FrontEnd}
    dispatcher = numba.njit(routine.function, **options, **_OPTIONS)
    # numba would compile it anew for each constant that an argument has or starts from.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: resolve(
        tuple(map(types.unliteral, kinds)), named
    )
    return dispatcher


@typeof_impl.register(Routine)  # type: ignore[untyped-decorator]
def _type_of(routine: Routine, context: object) -> Any:
    """None sends numba on to the functions that `instructions` has taught it."""
    return None if isinstance(routine, Instruction) else numba.typeof(_dispatcher(routine))


@functools.lru_cache(maxsize=1)
def _entry(kernel: Routine, signature: Signature) -> Any:
    for routine in kernel.reach:
        if isinstance(routine, Instruction):
            instructions.teach(routine)
    kinds, words_type = _numba_type(signature.arguments), types.CPointer(types.int64)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        words = (builder.gep(values[0], [_WORD(n)]) for n in itertools.count())
        return _read(context, builder, kinds, words)

    unpack = intrinsic(lambda _, words: (kinds(words), generate))

    def entry(words: Any) -> Any:
        return kernel(*unpack(words))

    declared = _numba_type(signature.result)(words_type)
    dispatcher = numba.njit(declared, pipeline_class=_FrontEnd, **_OPTIONS)(entry)
    return dispatcher.overloads[declared.args]


def _numba_type(kind: Kind) -> Any:
    if isinstance(kind, Record):
        members = [*map(_numba_type, kind.members)]
        return types.BaseTuple.from_types(members, None if kind.of is tuple else kind.of)
    if isinstance(kind, Array):
        return types.Array(numba.from_dtype(kind.dtype), kind.axes, "C")
    return types.none if kind is None else numba.from_dtype(kind)


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """A value of a numba type, from the next of those pointers."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(
            builder, kind, [_read(context, builder, it, words) for it in kind]
        )
    if kind == types.none:
        return context.get_dummy_value()
    if not isinstance(kind, types.Array):
        pointer = builder.bitcast(next(words), context.get_data_type(kind).as_pointer())
        return context.unpack_value(builder, kind, pointer)
    fields = builder.load(builder.inttoptr(builder.load(next(words)), _NUMPY_ARRAY.as_pointer()))
    data, lengths = builder.extract_value(fields, 0), builder.extract_value(fields, 2)
    shape = [builder.load(builder.gep(lengths, [_WORD(axis)])) for axis in range(kind.ndim)]
    return instructions.array_at(context, builder, kind, data, shape)
