"""The replica theory against published values and its own limits."""

import math

import numpy as np
import pytest

from spikeplast.errors import InputError
from spikeplast.theory import tempotron as theory


def test_threshold():
    assert theory.threshold(1000, 10) == pytest.approx(11.847, abs=5e-4)
    assert theory.threshold(1000, 1) == 0
    assert max(range(1, 30), key=lambda n_bins: theory.threshold(1, n_bins)) == 7


def test_many_bins_reach_the_information_bound():
    assert theory.capacity() == pytest.approx(1)
    assert theory.capacity(0.11) == pytest.approx(2, abs=1e-3)
    assert theory.entropy(0.25) == pytest.approx(0.75 * math.log(2))
    assert theory.capacity(0.1, n_bins=10**5) == pytest.approx(theory.capacity(0.1), 1e-3)
    assert theory.entropy(0.5, 0.8, n_bins=10**5) == pytest.approx(theory.entropy(0.5, 0.8), 1e-3)


def test_one_bin_is_the_binary_perceptron_of_krauth_and_mezard():
    assert theory.capacity(n_bins=1) == pytest.approx(0.833, abs=5e-4)


@pytest.mark.parametrize("synapses", ["+-1", "0/1"])
def test_the_entropy_vanishes_at_capacity(synapses):
    limit = theory.capacity(n_bins=10, synapses=synapses)
    assert 0 < theory.entropy(0.99 * limit, n_bins=10, synapses=synapses) < 0.01
    assert theory.entropy(1.01 * limit, n_bins=10, synapses=synapses) == 0


def test_the_entropy_stays_zero_far_beyond_capacity():
    assert theory.entropy(50) == theory.entropy(50, n_bins=10) == 0


def test_output_spikes_have_the_statistics_of_an_input():
    shares = theory.output_spikes(10, 0.3)
    assert shares.sum() == pytest.approx(1)
    assert shares[0] == pytest.approx(0.7)
    assert shares @ np.arange(11) == pytest.approx(10 * theory.input_level(10, 0.3))


def test_internal_representations_tend_to_equation_62():
    expected = 0.2 * math.log(2) * math.log(1000 / math.log(2))
    assert theory.representation_entropy(0.2, 1000) == pytest.approx(expected, 1e-3)
    assert theory.representation_entropy(0.2, 1) == pytest.approx(0)


@pytest.mark.parametrize(
    ("call", "key"),
    [
        (lambda: theory.capacity(1), "output_level"),
        (lambda: theory.capacity(n_bins=0), "n_bins"),
        (lambda: theory.capacity(synapses="real"), "synapses"),
        (lambda: theory.entropy(math.nan), "load"),
        (lambda: theory.threshold(-1, 10), "n_inputs"),
    ],
)
def test_bad_arguments_are_named(call, key):
    with pytest.raises(InputError, match=key):
        call()
