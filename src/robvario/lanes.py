"""Eight doubles as one value, for kernels that solve eight small systems side by side.

The compiler vectorises long loops well, but not the short, triangular ones of a small Cholesky
factor. Lanes support + - * / and the functions below, inside kernels only. LLVM splits them to
suit the processor's own vectors.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from robvario.arrays import Floats

LANES = 8
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("robvario.Lanes")


_TYPE = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def new_lanes(count: int) -> Floats:
    """Room for `count` values of eight lanes, flat and aligned to a cache line."""
    raw = np.zeros((count + 1) * LANES)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + count * LANES]


def _pointer(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    data = context.make_array(kind)(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _load(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, arguments), align=8)

    return _TYPE(array, types.int64), generate


def _store(context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, array, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _TYPE), generate


def _splat(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return _TYPE(types.float64), generate


def _root(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(function, arguments)

    return _TYPE(_TYPE), generate


def _if_above(context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _TYPE(_TYPE, _TYPE, _TYPE, _TYPE), generate


load: Callable[[Floats, int], Lanes] = intrinsic(_load)
"""The index-th group of eight in a contiguous array. Nothing checks the bounds."""
store: Callable[[Floats, int, Lanes], None] = intrinsic(_store)
splat: Callable[[float], Lanes] = intrinsic(_splat)
root: Callable[[Lanes], Lanes] = intrinsic(_root)
if_above: Callable[[Lanes, Lanes, Lanes, Lanes], Lanes] = intrinsic(_if_above)
"""In each lane: the third argument if the first exceeds the second, or else the fourth."""


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def typed(context: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _TYPE(_TYPE, _TYPE), generate

    apply = intrinsic(typed)
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _TYPE else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)
