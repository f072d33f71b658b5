"""numba's type for a vector, and the LLVM code of the operators on it."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from subband._kernels.types import LANES

INT = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


register_model(Vector)(_VectorModel)


def spread(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    if isinstance(kind, Vector):
        return value
    value = context.cast(builder, value, kind, dtype)
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, INT(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(INT, LANES)(None))


def is_float(vector: Vector) -> bool:
    return isinstance(vector.dtype, types.Float)


def compare(builder: Any, vector: Vector, relation: str, left: Any, right: Any) -> Any:
    emit = builder.fcmp_ordered if is_float(vector) else builder.icmp_signed
    return emit(relation, left, right)


def _define_operator(symbol: Any, emit: Callable[..., Any], yields_mask: bool = False) -> None:
    def typing(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            if isinstance(left, Vector) and (right == left or isinstance(right, types.Number)):
                return Vector(types.boolean) if yields_mask else left
            return None

        return typer

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = signature.args
        other = spread(context, builder, values[1], right, left.dtype)
        return emit(builder, left, values[0], other)

    type_callable(symbol)(typing)
    lower_builtin(symbol, Vector, types.Any)(lowering)


def _arithmetic(on_floats: str, on_integers: str) -> Callable[..., Any]:
    return lambda builder, vector, left, right: getattr(
        builder, on_floats if is_float(vector) else on_integers
    )(left, right)


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, vector, left, right: compare(builder, vector, relation, left, right)


for _symbols, _on_floats, _on_integers in (
    ((operator.add, operator.iadd), "fadd", "add"),
    ((operator.sub, operator.isub), "fsub", "sub"),
    ((operator.mul, operator.imul), "fmul", "mul"),
    ((operator.truediv,), "fdiv", ""),
    ((operator.and_,), "", "and_"),
    ((operator.or_,), "", "or_"),
    ((operator.lshift,), "", "shl"),
    ((operator.rshift,), "", "ashr"),
):
    for _symbol in _symbols:
        _define_operator(_symbol, _arithmetic(_on_floats, _on_integers))

for _symbol, _relation in (
    (operator.lt, "<"),
    (operator.le, "<="),
    (operator.gt, ">"),
    (operator.ge, ">="),
):
    _define_operator(_symbol, _comparison(_relation), yields_mask=True)
