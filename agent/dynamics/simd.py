"""A 64-byte vector for numba kernels: 16 lanes of float32, or 8 of float64.

numba's own vectoriser keeps a sum over a sparse row in memory. With an explicit vector it stays
in registers. LLVM splits the vector to fit a processor with narrower ones.
"""

import hashlib
import math
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from agent.dynamics.turns import taking_turns

VECTOR_BYTES = 64
IS_ONE_REGISTER = "+avx512f" in get_host_cpu_features()

Vector = Any  # a value of `_VectorType`, which exists only in compiled code
Vectors = Any  # an array with one vector in each row

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Only compiled code may call these, as the wrappers for Python take long to compile.
_INNER = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


_FILES = sorted(Path(__file__).parent.glob("*.py"))
_EDITION = hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).hexdigest()[:12]


def kernel(function: _Function) -> _Function:
    """numba's cache sees only a kernel's own file, so its name there tells of the others."""
    function.__qualname__ += f"_{_EDITION}"
    compiled = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    return cast(_Function, taking_turns(compiled))


def inlined(function: _Function) -> _Function:
    return cast(_Function, njit(forceinline=True, **_INNER)(function))


def called(function: _Function) -> _Function:
    """For what a kernel calls from several places, and would take long to compile for each."""
    return cast(_Function, njit(**_INNER)(function))


@kernel
def vectors(count: int, like: Any) -> Vectors:
    """Zeroed rows with the element type of `like`, each within one cache line."""
    width = VECTOR_BYTES // like.itemsize
    memory = np.zeros((count + 1) * width, like.dtype)
    skip = (-np.int64(memory.ctypes.data) % VECTOR_BYTES) // like.itemsize
    return memory[skip : skip + count * width].reshape(count, width)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.width = VECTOR_BYTES * 8 // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


register_model(_VectorType)(_VectorModel)


def _widen(context: Any, builder: Any, value: Any, given: Any, vector: _VectorType) -> Any:
    if isinstance(given, _VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    all_from_first = ir.Constant(ir.VectorType(ir.IntType(32), vector.width), None)
    return builder.shuffle_vector(first, empty, all_from_first)


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    vector = context.get_value_type(_VectorType(signature.args[0].dtype))
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [row])


def _load(_: Any, rows: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=4)

    return _VectorType(rows.dtype)(rows, row), emit


def _store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _widen(context, builder, args[2], value, _VectorType(rows.dtype))
        builder.store(vector, _row_pointer(context, builder, signature, args), align=4)

    return types.none(rows, row, value), emit


def _splat(_: Any, like: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widen(context, builder, args[1], value, signature.return_type)

    return _VectorType(like.dtype)(like, value), emit


def _sincos(_: Any, angle: Any) -> Any:
    """Taylor series of the half angle, which lies within ±π/2, then the double-angle rules."""
    terms = 6 if angle.dtype.bitwidth == 32 else 10

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type

        def times(a: Any, b: Any) -> Any:
            return builder.fmul(a, b, flags=["contract"])

        def plus(a: Any, b: Any) -> Any:
            return builder.fadd(a, b, flags=["contract"])

        def number(value: float) -> Any:
            return ir.Constant(vector, [value] * angle.width)

        def series(square: Any, powers: range) -> Any:
            factors = [number((-1) ** (p // 2) / math.factorial(p)) for p in powers]
            total = factors.pop()
            for factor in reversed(factors):
                total = plus(times(total, square), factor)
            return total

        rint = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(vector, [vector]),
            f"llvm.rint.v{angle.width}f{angle.dtype.bitwidth}",
        )
        turns = builder.call(rint, [times(args[0], number(1 / math.tau))])
        half = plus(times(args[0], number(0.5)), times(turns, number(-math.pi)))
        square = times(half, half)
        sine = times(half, series(square, range(1, 2 * terms, 2)))
        cosine = series(square, range(0, 2 * terms + 1, 2))
        whole = (
            times(plus(sine, sine), cosine),
            plus(number(1.0), times(times(sine, number(-2.0)), sine)),
        )
        return context.make_tuple(builder, signature.return_type, whole)

    return types.UniTuple(angle, 2)(angle), emit


load: Callable[[Vectors, Any], Vector] = intrinsic(_load)
store: Callable[[Vectors, Any, Vector], None] = intrinsic(_store)
splat: Callable[[Vectors, float], Vector] = intrinsic(_splat)
sincos: Callable[[Vector], tuple[Vector, Vector]] = intrinsic(_sincos)


def _define(function: Any, operation: Callable[[Any, Any, Any], Any]) -> None:
    """Lets `function` take two vectors, or a vector and a number."""

    def result_type(a: Any, b: Any) -> Any:
        return next((given for given in (a, b) if isinstance(given, _VectorType)), None)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (
            _widen(context, builder, value, given, signature.return_type)
            for value, given in zip(args, signature.args, strict=True)
        )
        return operation(builder, a, b)

    type_callable(function)(lambda _: result_type)
    for pair in (
        (_VectorType, _VectorType),
        (_VectorType, types.Number),
        (types.Number, _VectorType),
    ):
        lower_builtin(function, *pair)(emit)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
# Both give their second argument if either is NaN.
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
