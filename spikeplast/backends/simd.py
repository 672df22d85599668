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

_BLOCK = ir.VectorType(ir.IntType(64), WORDS)


def _load(context: Any, builder: Any, array_type: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.load(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()), align=1)


def _call(builder: Any, name: str, result_type: Any, argument: Any) -> Any:
    signature = ir.FunctionType(result_type, [argument.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [argument])


def _count_common_bits(typing: Any, first: Any, start: Any, second: Any, n_blocks: Any) -> Any:
    """Count the bits set both in `first`, from word `start` on, and in `second`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = cgutils.alloca_once(builder, _BLOCK)
        builder.store(ir.Constant(_BLOCK, None), total)
        with cgutils.for_range(builder, arguments[3]) as loop:
            word = builder.mul(loop.index, loop.index.type(WORDS))
            a = _load(
                context, builder, first, arguments[0], builder.add(arguments[1], word), _BLOCK
            )
            b = _load(context, builder, second, arguments[2], word, _BLOCK)
            counts = _call(builder, "llvm.ctpop.v8i64", _BLOCK, builder.and_(a, b))
            builder.store(builder.add(builder.load(total), counts), total)
        return _call(builder, "llvm.vector.reduce.add.v8i64", ir.IntType(64), builder.load(total))

    return types.int64(first, types.int64, second, types.int64), generate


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
