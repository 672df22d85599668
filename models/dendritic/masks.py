"""Vector operations on patterns that are stored as bits. They check no bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spikeplast.backends.lanes import INDEX, LANES, LANES_TYPE, VECTOR, ZERO, fold, pointer_at


def _masked_sums(typing: Any, weights: Any, row: Any, bits: Any, start: Any, n_bytes: Any) -> Any:
    """For eight rows of weights from `row` on, add up those whose bit is set.

    The bits of each row take `n_bytes`, and those of the first lie at `start`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weight_array, first_row, bit_array, first_byte, row_bytes = arguments
        index = row_bytes.type
        vectors = pointer_at(context, builder, weights, (weight_array, index(0)), VECTOR)
        vectors = builder.gep(vectors, [builder.mul(first_row, row_bytes)])
        masks = pointer_at(context, builder, bits, (bit_array, first_byte), ir.IntType(LANES))
        sums = [cgutils.alloca_once_value(builder, ZERO) for _ in range(LANES)]
        with cgutils.for_range(builder, row_bytes) as loop:
            for lane, running in enumerate(sums):
                place = [builder.add(builder.mul(index(lane), row_bytes), loop.index)]
                mask = builder.load(builder.gep(masks, place))
                mask = builder.bitcast(mask, ir.VectorType(ir.IntType(1), LANES))
                before = builder.load(running)
                after = builder.fadd(before, builder.load(builder.gep(vectors, place), align=8))
                builder.store(builder.select(mask, after, before), running)
        return fold(builder, [builder.load(running) for running in sums])

    return LANES_TYPE(weights, INDEX, bits, INDEX, INDEX), generate


def _unpack_word(typing: Any, bits: Any, start: Any, target: Any, place: Any) -> Any:
    """Write the 64 bits from byte `start` on as 64 bytes of 0 or 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = builder.load(
            pointer_at(context, builder, bits, arguments[:2], ir.IntType(64)), align=1
        )
        flags = builder.bitcast(word, ir.VectorType(ir.IntType(1), 64))
        unpacked = builder.zext(flags, ir.VectorType(ir.IntType(8), 64))
        builder.store(
            unpacked, pointer_at(context, builder, target, arguments[2:], unpacked.type), align=1
        )

    return types.void(bits, INDEX, target, INDEX), generate


masked_sums = intrinsic(_masked_sums)
unpack_word = intrinsic(_unpack_word)
