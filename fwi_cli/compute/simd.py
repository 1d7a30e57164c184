"""Raw pointers and vector registers for numba kernels.

LLVM's loop vectoriser does poorly on the short loops of small fronts and narrow strips, so kernels
name their vectors. The types are LLVM's portable ones: they compile on any processor.
Nothing here checks bounds.
"""

import operator
import platform
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import DTypeLike, NDArray

ALIGNMENT = 64  # bytes: a cache line, and the widest vector
_I32 = ir.IntType(32)
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


def _has_avx512() -> bool:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten() if _IS_X86 else ""
    return "+avx512f" in features


VECTOR_BYTES = 64 if _has_avx512() else 32


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised C-ordered array that starts on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    array = aligned_empty(shape, dtype)
    array[:] = 0
    return array


def round_up(count: Any, multiple: int) -> Any:
    """The next multiple at or above `count`, an integer or an array of them."""
    return -(-count // multiple) * multiple


class Vector(types.Type):
    """One register of reals. Complex numbers fill it as (real, imaginary) pairs."""

    def __init__(self, element: Any) -> None:
        self.real = getattr(element, "underlying_float", element)
        self.lanes = VECTOR_BYTES * 8 // self.real.bitwidth
        self.llvm = ir.VectorType(ir.FloatType() if self.real.bitwidth == 32 else ir.DoubleType(), self.lanes)
        super().__init__(name=f"Vector({self.real})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(lanes)), lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    scalar = context.cast(builder, value, kind, vector.real)
    single = builder.insert_element(ir.Constant(vector.llvm, ir.Undefined), scalar, _I32(0))
    return _shuffle(builder, single, single, [0] * vector.lanes)


def _define_arithmetic(function: Any, instruction: str) -> None:
    """Let `vector op vector` and `real op vector` work; the real is cast to the vector's precision."""

    @infer_global(function)
    class _Typing(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            if len(arguments) == 2 and isinstance(arguments[1], Vector):
                return arguments[1](*arguments)
            return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = _as_vector(context, builder, values[0], signature.args[0], signature.return_type)
        return getattr(builder, instruction)(left, values[1], flags=("contract",))

    for left_kind in (Vector, types.Float, types.Integer):
        lower_builtin(function, left_kind, Vector)(lower)


for _functions, _instruction in (
    ((operator.add, operator.iadd), "fadd"),
    ((operator.sub, operator.isub), "fsub"),
    ((operator.mul, operator.imul), "fmul"),
):
    for _function in _functions:
        _define_arithmetic(_function, _instruction)


@intrinsic
def pointer(_: Any, base: Any, offset: Any) -> Any:
    """The address of element `offset` of a C-ordered array, or `offset` elements past a pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = values[0]
        if isinstance(base, types.Array):
            start = context.make_array(base)(context, builder, start).data
        return builder.gep(start, [values[1]])

    if isinstance(base, types.Array) and base.layout != "C":
        return None
    return types.CPointer(base.dtype)(base, types.intp), generate


@intrinsic
def opaque(_: Any, value: Any) -> Any:
    """The same integer, which LLVM may not reason about.

    In a loop, LLVM would give each multiple of a stride a pointer, run out of registers, and step those in memory.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.asm(ir.FunctionType(values[0].type, [values[0].type]), "", "=r,0", values, side_effect=True)

    return types.intp(types.intp), generate


@intrinsic
def width(_: Any, address: Any) -> Any:
    """How many of a pointer's elements fill a vector."""
    count = VECTOR_BYTES * 8 // address.dtype.bitwidth
    return types.intp(address), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def zeros(_: Any, address: Any) -> Any:
    """A vector of zeros in a pointer's precision."""
    vector = Vector(address.dtype)
    return vector(address), lambda *_: ir.Constant(vector.llvm, None)


def _vector_address(builder: Any, values: Any, vector: Vector) -> Any:
    return builder.bitcast(builder.gep(values[0], [values[1]]), vector.llvm.as_pointer())


@intrinsic
def load(_: Any, address: Any, offset: Any) -> Any:
    """The vector that starts at `address[offset]`."""
    vector = Vector(address.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector_address(builder, values, vector), align=4, typ=vector.llvm)

    return vector(address, types.intp), generate


@intrinsic
def store(_: Any, address: Any, offset: Any, value: Any) -> Any:
    """Write a vector at `address[offset]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _vector_address(builder, values, value), align=4)

    return types.void(address, types.intp, Vector(address.dtype)), generate


@intrinsic
def prefetch(_: Any, address: Any, offset: Any) -> Any:
    """Ask for the cache line of `address[offset]`, which need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        line = builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t)
        builder.call(function, [line, _I32(0), _I32(3), _I32(1)])

    return types.void(address, types.intp), generate


@intrinsic
def times_i(_: Any, vector: Any) -> Any:
    """Each complex pair of a vector times the imaginary unit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = _shuffle(builder, values[0], values[0], [lane ^ 1 for lane in range(vector.lanes)])
        signs = ir.Constant(vector.llvm, [-1.0, 1.0] * (vector.lanes // 2))
        return builder.fmul(swapped, signs, flags=("contract",))

    return vector(vector), generate


@intrinsic
def swap_pairs(_: Any, vector: Any) -> Any:
    """Each (real, imaginary) pair of a vector as (imaginary, real)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[0], [lane ^ 1 for lane in range(vector.lanes)])

    return vector(vector), generate


@intrinsic
def sum_pairs(_: Any, vector: Any) -> Any:
    """The sum of a vector's even lanes, and that of its odd lanes."""
    result = types.UniTuple(vector.real, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, lanes = values[0], vector.lanes
        while lanes > 2:
            lanes //= 2
            low, high = (_shuffle(builder, total, total, list(range(i, i + lanes))) for i in (0, lanes))
            total = builder.fadd(low, high)
        return context.make_tuple(builder, result, [builder.extract_element(total, _I32(i)) for i in (0, 1)])

    return result(vector), generate


@intrinsic
def shifted_back(_: Any, left: Any, centre: Any) -> Any:
    """From two vectors in a row: for k = 0 to 4, each of `centre`'s lanes' neighbour k places before it."""
    result, lanes = types.UniTuple(centre, 5), centre.lanes

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shifted = [_shuffle(builder, values[0], values[1], list(range(lanes - k, 2 * lanes - k))) for k in range(5)]
        return context.make_tuple(builder, result, shifted)

    return result(left, centre), generate


def _access_mxcsr(builder: Any, name: str, slot: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
    builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])


@intrinsic
def flush_denormals(_: Any) -> Any:
    """Treat denormals as zero on x86, where they are slow. Returns the mode for `restore_denormals`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _IS_X86:
            return _I32(0)
        slot = cgutils.alloca_once(builder, _I32)
        _access_mxcsr(builder, "stmxcsr", slot)
        previous = builder.load(slot)
        builder.store(builder.or_(previous, _I32(0x8040)), slot)
        _access_mxcsr(builder, "ldmxcsr", slot)
        return previous

    return types.int32(), generate


@intrinsic
def restore_denormals(_: Any, mode: Any) -> Any:
    """Undo `flush_denormals`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if _IS_X86:
            _access_mxcsr(builder, "ldmxcsr", cgutils.alloca_once_value(builder, values[0]))

    return types.void(types.int32), generate
