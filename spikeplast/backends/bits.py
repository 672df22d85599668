"""Vector operations on bits."""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros

from spikeplast.arrays import LANES
from .lanes import LANES_TYPE, VECTOR, fold
from .llvm import BYTE, WORD, Builder, Value, instruction, load_at, pointer_at, store_at

ROWS = 4
MOST_BITS = 2**16 - 1
"""The rows that are counted at once, and the highest count that the field of each can hold."""

_BLOCK, _BYTES = ir.VectorType(WORD, LANES), ir.VectorType(BYTE, 64)
_FIELDS = ir.VectorType(ir.IntType(16), ROWS)

popcount = instruction(widen=False)(lambda builder, word: builder.ctpop(word))


def _call(builder: Builder, name: str, result: ir.Type, operand: Value) -> Value:
    signature = ir.FunctionType(result, [operand.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [operand])


@instruction(types.int64)
def count_common_bits(builder: Builder, rows: Value, start: Value, mask: Value, n: Value) -> Value:
    """For four rows of n > 0 vectors from word `start` on, count the bits that `mask` has too.

    The counts come back in the fields of one word, so that a single sum across lanes serves all.
    """
    length = builder.mul(n, WORD(LANES))
    entry, loop, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    word, before = builder.phi(WORD), builder.phi(_BLOCK)
    kept, packed = load_at(builder, mask, word, _BLOCK), before
    for row in range(ROWS):
        place = builder.add(builder.add(start, word), builder.mul(length, WORD(row)))
        bits = builder.and_(load_at(builder, rows, place, _BLOCK), kept)
        counts = _call(builder, "llvm.ctpop.v8i64", _BLOCK, bits)
        packed = builder.add(packed, builder.shl(counts, _BLOCK(16 * row)))
    following = builder.add(word, WORD(LANES))
    for value, first, later in ((word, WORD(0), following), (before, _BLOCK(None), packed)):
        value.add_incoming(first, entry)
        value.add_incoming(later, loop)
    builder.cbranch(builder.icmp_signed("<", following, length), loop, end)
    builder.position_at_end(end)
    return _call(builder, "llvm.vector.reduce.add.v8i64", WORD, packed)


@instruction(types.uint64)
def larger_fields(builder: Builder, first: Value, second: Value) -> Value:
    """Return a word with the larger of each of the four fields."""
    a, b = builder.bitcast(first, _FIELDS), builder.bitcast(second, _FIELDS)
    return builder.bitcast(builder.select(builder.icmp_unsigned(">", a, b), a, b), WORD)


@instruction(types.int64)
def largest_field(builder: Builder, word: Value) -> Value:
    """Return the largest of a word's four fields."""
    fields = builder.bitcast(word, _FIELDS)
    largest = _call(builder, "llvm.vector.reduce.umax.v4i16", _FIELDS.element, fields)
    return builder.zext(largest, WORD)


@instruction(types.uint64)
def positive_bits(builder: Builder, values: Value, start: Value) -> Value:
    """Return a word whose bit k says whether `values[start + k]` is positive."""
    kind = values.type.pointee
    block = load_at(builder, values, start, ir.VectorType(kind, 64))
    compare = builder.icmp_signed if isinstance(kind, ir.IntType) else builder.fcmp_ordered
    return builder.bitcast(compare(">", block, block.type(None)), WORD)


@instruction(types.uint64)
def differences(builder: Builder, first: Value, second: Value, start: Value, stop: Value) -> Value:
    """Return a word whose bit k says that the bytes at start + k < stop differ.

    It reads 64 bytes whatever `stop` is, so the arrays must come from `aligned_zeros`.
    """
    blocks = (load_at(builder, array, start, _BYTES) for array in (first, second))
    bits = builder.bitcast(builder.icmp_signed("!=", *blocks), WORD)
    length = builder.sub(stop, start)
    inside = builder.and_(bits, builder.not_(builder.shl(WORD(-1), length)))
    return builder.select(builder.icmp_signed("<", length, WORD(64)), inside, bits)


@instruction(LANES_TYPE)
def masked_sums(
    builder: Builder, weights: Value, row: Value, bits: Value, start: Value, n_bytes: Value
) -> Value:
    """For eight rows of weights from `row` on, add up those whose bit is set.

    The bits of each row take `n_bytes`, and those of the first lie at `start`.
    """
    vectors = builder.gep(
        pointer_at(builder, weights, WORD(0), VECTOR), [builder.mul(row, n_bytes)]
    )
    masks = builder.gep(bits, [start])
    sums = [cgutils.alloca_once_value(builder, VECTOR(None)) for _ in range(LANES)]
    with cgutils.for_range(builder, n_bytes) as loop:
        for lane, running in enumerate(sums):
            place = builder.add(builder.mul(WORD(lane), n_bytes), loop.index)
            mask = builder.load(builder.gep(masks, [place]))
            mask = builder.bitcast(mask, ir.VectorType(ir.IntType(1), LANES))
            before = builder.load(running)
            after = builder.fadd(before, load_at(builder, vectors, place, VECTOR))
            builder.store(builder.select(mask, after, before), running)
    return fold(builder, [builder.load(running) for running in sums])


@instruction(types.void)
def unpack_word(builder: Builder, bits: Value, start: Value, out: Value, place: Value) -> None:
    """Write the 64 bits from byte `start` on as 64 bytes of 0 or 1."""
    flags = builder.bitcast(load_at(builder, bits, start, WORD), ir.VectorType(ir.IntType(1), 64))
    store_at(builder, out, place, builder.zext(flags, _BYTES))
