"""Vector code, its memory, and views without reference counting."""

import ctypes
import mmap
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from spikeplast.backends import lanes
from spikeplast.backends.exponential import exp_and_expm1_of_minus
from spikeplast.backends.jit import kernel
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.backends.llvm import borrowed
from spikeplast.backends.pointers import allow_pointer, pass_by_pointer


@pytest.mark.skipif(sys.platform != "linux", reason="asks Linux which pages are mapped")
def test_aligned_zeros_are_mapped_so_that_masked_loads_stay_fast():
    # At this size, the C library takes fresh pages from the system.
    zeros = aligned_zeros(64 << 20, np.uint8)
    start = ctypes.c_void_p(zeros.ctypes.data // mmap.PAGESIZE * mmap.PAGESIZE)
    mapped = np.zeros(zeros.size // mmap.PAGESIZE, np.uint8)
    flags = ctypes.c_void_p(mapped.ctypes.data)
    assert ctypes.CDLL(None).mincore(start, ctypes.c_size_t(zeros.size), flags) == 0
    assert (mapped & 1).all()
    assert zeros.ctypes.data % 64 == 0
    assert not zeros.any()


@pytest.mark.parametrize(("dtype", "size"), [(np.float32, (0,) * 3), (np.float64, (0,) * 2)])
def test_lanes_of_several_vectors_equal_numpy(dtype, size):
    count = 8 * len(size)
    first, second = np.random.default_rng(0).integers(1, 50, (2, count + 1)).astype(dtype)
    out = np.zeros((5, count), dtype)
    found = _every_operation(first, second, np.uint8(200), size, out)
    a, b = first[1:], second[:-1]
    np.testing.assert_array_equal(out[0], (a * b + 200 - 0.5) / b)
    np.testing.assert_array_equal(out[1], np.maximum(a, b) - np.minimum(25, a))
    np.testing.assert_array_equal(out[2], a > b)
    np.testing.assert_array_equal(out[3], np.where(np.arange(count) < 11, first[0], 0))
    np.testing.assert_allclose(out[4], np.exp(-a), rtol=50 * np.finfo(dtype).eps)
    bits = sum(1 << int(lane) for lane in np.flatnonzero(a >= b))
    assert found == (a.sum(), a.max(), bits, count)


@kernel
def _every_operation(first, second, small_integer, size, out):
    a, b = lanes.load(first, 1, size), lanes.load(second, 0, size)
    lanes.store(out[0], 0, (a * b + small_integer - 0.5) / b)
    lanes.store(out[1], 0, lanes.larger(a, b) - lanes.smaller(25, a))
    lanes.store(out[2], 0, lanes.exceeds(a, b))
    lanes.store_until(out[3], 0, 11, lanes.repeat(first[0], size))
    lanes.store(out[4], 0, exp_and_expm1_of_minus(a)[0])
    return lanes.total(a), lanes.largest(a), lanes.reaches(a, b), lanes.lane_count(a)


def test_lanes_of_different_kinds_do_not_mix():
    with pytest.raises(numba.TypingError):
        kernel(lambda: lanes.total(lanes.repeat(1.0) + lanes.repeat(np.float32(1))))()


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@allow_pointer
class LargePair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@pytest.mark.parametrize(("view_of", "cls"), [(borrowed, Pair), (pass_by_pointer, LargePair)])
def test_a_store_through_a_view_survives_the_removal_of_dead_code(view_of, cls):
    def write(pair, index):
        # numba removes dead code only in a kernel into which it has inlined something.
        def inlined():
            return 1.0

        view = view_of(pair)
        view.first[index] = inlined()

    pair = cls(np.zeros(1), np.zeros(1))
    numba.njit(write)(pair, 0)
    assert pair.first[0] == 1
