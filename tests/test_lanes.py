"""Memory for vector code."""

import ctypes
import mmap
import sys

import numpy as np
import pytest

from spikeplast.backends.lanes import aligned_zeros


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
