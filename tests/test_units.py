"""Times need units, and mean the same however they are spelt."""

import brian2
import numpy as np
import pytest
import quantities as pq

import spikeplast as sp
from spikeplast.models import Tempotron


@pytest.mark.parametrize(
    "time",
    ["0.3 ms", "0.3ms", "3e-4 s", "300 \N{MICRO SIGN}s", 0.3 * pq.ms, 3e-4 * pq.s, 0.3 * brian2.ms],
    ids=str,
)
def test_spellings_of_one_time(time):
    model = Tempotron(tau_m=time)
    assert model.tau_m == 0.3
    assert Tempotron(tau_m=model.tau_m).to_table()["tau_m"] == "0.3 ms"


@pytest.mark.parametrize(
    "time",
    [10, 10.0, np.float64(10), "10", "10 mV", "ten ms", "-1 ms", "0 s", "1e999 ms", True, None],
    ids=repr,
)
def test_what_is_no_time_is_refused(time):
    with pytest.raises(sp.InputError, match=r"Tempotron\.tau_m = "):
        Tempotron(tau_m=time)


@pytest.mark.parametrize(
    "time", [10 * pq.mV, 10 * brian2.mV, [1, 2] * pq.ms, np.nan * pq.ms], ids=str
)
def test_other_quantities_are_refused(time):
    with pytest.raises(sp.InputError, match="tau_m"):
        Tempotron(tau_m=time)


@pytest.mark.parametrize("times", [np.array([5.0]) * brian2.ms, np.array([0.005]) * pq.s], ids=str)
def test_spike_times_keep_their_unit(times):
    assert sp.Spikes.from_events([0], [0], times).times == pytest.approx([5])


def test_parameters_are_frozen():
    with pytest.raises(ValueError, match="frozen"):
        Tempotron().threshold = 2
