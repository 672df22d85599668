"""Operations on 512 bits at a time.

They are portable LLVM IR: one instruction each with AVX-512, and split into whatever narrower
instructions another processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WORDS = 8
"""The 64-bit words in a block."""
ROWS = 4
MOST_BITS = 2**16 - 1
"""The rows that are counted at once, and the longest that they can be."""

_BLOCK = ir.VectorType(ir.IntType(64), WORDS)


def _load(context: Any, builder: Any, array_type: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.load(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()), align=1)


def _call(builder: Any, name: str, result_type: Any, argument: Any) -> Any:
    signature = ir.FunctionType(result_type, [argument.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [argument])


def _count_common_bits(typing: Any, rows: Any, start: Any, mask: Any, n_blocks: Any) -> Any:
    """For `ROWS` rows from word `start` on, count the bits that are set in `mask` too.

    The counts come back in one word, 16 bits each, so that a single sum across lanes serves all.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row_array, first, mask_array, count = arguments
        length = builder.mul(count, count.type(WORDS))
        totals = [cgutils.alloca_once_value(builder, _BLOCK(None)) for _ in range(ROWS)]
        with cgutils.for_range(builder, count) as loop:
            word = builder.mul(loop.index, count.type(WORDS))
            kept = _load(context, builder, mask, mask_array, word, _BLOCK)
            for row, total in enumerate(totals):
                place = builder.add(builder.add(first, word), builder.mul(length, count.type(row)))
                bits = builder.and_(_load(context, builder, rows, row_array, place, _BLOCK), kept)
                counts = _call(builder, "llvm.ctpop.v8i64", _BLOCK, bits)
                builder.store(builder.add(builder.load(total), counts), total)
        packed = _BLOCK(None)
        for row, total in enumerate(totals):
            packed = builder.or_(packed, builder.shl(builder.load(total), _BLOCK(16 * row)))
        return _call(builder, "llvm.vector.reduce.add.v8i64", ir.IntType(64), packed)

    return types.int64(rows, types.int64, mask, types.int64), generate


def _positive_bits(typing: Any, values: Any, start: Any) -> Any:
    """Return a word whose bit k says whether `values[start + k]` is positive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(values.dtype), 64)
        block = _load(context, builder, values, arguments[0], arguments[1], vector)
        compare = builder.fcmp_ordered if values.dtype in types.real_domain else builder.icmp_signed
        return builder.bitcast(compare(">", block, ir.Constant(vector, None)), ir.IntType(64))

    return types.uint64(values, types.int64), generate


count_common_bits = intrinsic(_count_common_bits)
positive_bits = intrinsic(_positive_bits)
