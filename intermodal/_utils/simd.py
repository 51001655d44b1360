"""Vector and branch-free instructions that numba would not generate by itself.

Each function is an intrinsic: it emits LLVM code, and only a kernel can call it.
"""

from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending

# Vectorised loops process this many elements at a time and the remainder slowly, so the arrays of
# hot loops are padded to a multiple of it.
BLOCK = 32
ZEROS = np.zeros(BLOCK)  # with these, `sums_at_most` tests a single array

intrinsic = cast(Any, extending.intrinsic)  # its type hints do not describe calls from kernels


@intrinsic
def fast_min(_: Any, a: Any, b: Any) -> Any:
    """`min` of two floats that are never NaN, which lets a loop be vectorised.

    numba's `fastmath` would also assume that there is no inf, which closed options violate.
    """

    def emit_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = ("nnan", "nsz")  # no NaN, and the sign of a zero does not matter
        return builder.select(builder.fcmp_ordered("<", *values, flags=flags), *values, flags=flags)

    return numba.float64(numba.float64, numba.float64), emit_code


@intrinsic
def select(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """Return the integer `a` if `condition`, else `b`, without a branch to mispredict."""

    def emit_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        selected = builder.select(*values)
        selected.set_metadata("unpredictable", builder.module.add_metadata([]))
        return selected

    return numba.int64(numba.boolean, numba.int64, numba.int64), emit_code


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """Return the index of the lowest set bit of `bits`, or 64 if there is none."""

    def emit_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))  # the 0 says that `bits` may be 0

    return numba.int64(numba.int64), emit_code


@intrinsic
def borrow_slice(_: Any, array: Any, start: Any, length: Any) -> Any:
    """Return ``array[start : start + length]``, with no bounds check and no reference count."""

    def emit_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        view.data, view.meminfo = builder.gep(view.data, [values[1]]), view.meminfo.type(None)
        view.nitems, view.shape = values[2], builder.insert_value(view.shape, values[2], 0)
        return view._getvalue()

    return array(array, numba.int64, numba.int64), emit_code


@intrinsic
def sums_at_most(_: Any, a: Any, i: Any, b: Any, j: Any, threshold: Any) -> Any:
    """Return a mask whose bit k, for k < BLOCK, is ``a[i + k] + b[j + k] <= threshold``.

    The caller must ensure that both blocks lie inside their arrays.
    """

    def emit_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), BLOCK)

        def load_block(array_type: Any, array: Any, offset: Any) -> Any:
            data = context.make_array(array_type)(context, builder, array).data
            address = builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())
            return builder.load(address, align=8)

        sums = builder.fadd(load_block(a, *values[0:2]), load_block(b, *values[2:4]))
        in_first_lane = builder.insert_element(vector(None), values[4], ir.IntType(32)(0))
        all_zeros = ir.VectorType(ir.IntType(32), BLOCK)(None)
        in_every_lane = builder.shuffle_vector(in_first_lane, in_first_lane, all_zeros)
        bits = builder.fcmp_ordered("<=", sums, in_every_lane)
        return builder.zext(builder.bitcast(bits, ir.IntType(BLOCK)), ir.IntType(64))

    return numba.int64(a, numba.int64, b, numba.int64, numba.float64), emit_code
