"""SciPy's BLAS inside numba kernels. Calls go by symbol name, so that the kernels can be cached."""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

for _name in ("csyrk", "zsyrk"):
    llvmlite.binding.add_symbol(f"fwi_{_name}", get_cython_function_address("scipy.linalg.cython_blas", _name))


@intrinsic
def subtract_gram(_: Any, c: Any, c_stride: Any, a: Any, a_stride: Any, size: Any, depth: Any) -> Any:
    """The upper triangle of C[size, size] -= AᵀA, for complex row-major A[depth, size]. No conjugate."""
    symbol = "fwi_csyrk" if c.dtype == types.complex64 else "fwi_zsyrk"

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def by_reference(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        c_rows, a_rows, n, k = (by_reference(builder.trunc(values[i], ir.IntType(32))) for i in (1, 3, 4, 5))
        # To Fortran our matrices are transposed: the lower triangle of C -= A Aᵀ.
        lower, plain = (by_reference(ir.IntType(8)(ord(letter))) for letter in "LN")
        alpha, beta = (by_reference(context.get_constant_generic(builder, c.dtype, x)) for x in (-1 + 0j, 1 + 0j))
        arguments = [lower, plain, n, k, alpha, values[2], a_rows, beta, values[0], c_rows]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(arguments))
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        builder.call(function, [builder.bitcast(argument, cgutils.voidptr_t) for argument in arguments])

    return types.void(c, types.intp, a, types.intp, types.intp, types.intp), generate
