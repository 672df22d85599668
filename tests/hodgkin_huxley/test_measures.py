"""PSPs, calibration and the agreement of two neurons."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import spikeplast as sp
from spikeplast.errors import InputError
from spikeplast.models.hodgkin_huxley import HodgkinHuxley
from spikeplast.models.hodgkin_huxley.agreement import Ensemble, fit_duration, tempotron_agreement
from spikeplast.models.hodgkin_huxley.physiology import half_width
from spikeplast.models.hodgkin_huxley.scaling import WeightScale
from spikeplast.random_data import RandomSpikes


def test_psps_match_scipy(measured, scipy_solution):
    found = measured("psp", weight="0.02 mS/cm**2").metrics
    lags = np.arange(0, 60, 0.005)
    for kind, weight in (("epsp", 0.02), ("ipsp", -0.02)):
        response = scipy_solution(-73.55298, [0.0], [weight], lags)[0][:, 0] + 73.55298
        size = np.abs(response)
        assert found[f"{kind}_mv"] == pytest.approx(response[size.argmax()], abs=1e-3)
        width = 0.005 * np.sum(size > size.max() / 2)
        assert found[f"{kind}_half_width_ms"] == pytest.approx(width, abs=0.02)


def test_half_width_interpolates():
    assert half_width(np.array([0.0, 1, 4]), np.array([0.0, 2, 0])) == pytest.approx(2)


def test_a_psp_that_fires_the_neuron_is_an_error(measured):
    with pytest.raises(InputError, match="fires with weight"):
        measured("psp", weight="0.5 mS/cm**2")


@pytest.mark.parametrize("fraction", [0.2, 0.5])
def test_the_calibrated_scale_fires_that_fraction_of_fresh_patterns(fraction):
    weights = np.random.default_rng(0).normal(0, 0.001, 100)
    source = RandomSpikes(n_patterns=500, duration="100 ms", rate="5 Hz")
    measures = [WeightScale(fraction=fraction)]
    found = sp.train(
        HodgkinHuxley(n_inputs=100, weights=weights), None, source, measures=measures
    ).metrics
    assert found["firing_fraction"] == pytest.approx(fraction, abs=0.005)

    scaled = HodgkinHuxley(n_inputs=100, weights=weights * found["weight_factor"])
    assert sp.train(scaled, None, source).response.prediction.mean() == found["firing_fraction"]
    fresh = sp.train(scaled, None, source, seed=1).response.prediction.mean()
    assert fresh == pytest.approx(fraction, abs=0.1)


@pytest.mark.parametrize("weight", [0.0, -1.0])
def test_weights_that_cannot_fire_report_it(weight):
    source = RandomSpikes(n_patterns=4, duration="50 ms", rate="20 Hz")
    result = sp.train(
        HodgkinHuxley(n_inputs=5, weights=[weight] * 5), None, source, measures=[WeightScale()]
    )
    assert result.metrics["firing_fraction"] == 0


def test_partners_have_exactly_the_overlap_asked_for():
    ensemble = Ensemble.draw(30, 5, np.random.default_rng(0))
    for first, partner in zip(ensemble.first, ensemble.partners(0.6), strict=True):
        assert np.corrcoef(first, partner)[0, 1] == pytest.approx(0.6)
        assert (partner.mean(), partner.std()) == pytest.approx((0, 1))


def test_a_longer_pattern_makes_tempotrons_agree_less_than_perceptrons():
    ensemble, overlap = Ensemble.draw(200, 3000, np.random.default_rng(0)), np.array([0.8])
    short, long = (tempotron_agreement(ensemble, overlap, k)[0] for k in (5, 100))
    assert 0.55 < long < short - 0.03 < 1 - np.arccos(0.8) / np.pi


def test_the_fit_recovers_a_known_duration_and_stays_within_those_tried():
    def curve(duration):
        return np.array([0.9, 0.8]) - np.array([0.01, 0.03]) * np.log(duration)

    durations = np.array([1.0, 3, 9])
    curves = np.array([curve(duration) for duration in durations])
    assert fit_duration(durations, curves, curve(4)) == pytest.approx(4)
    assert fit_duration(durations, curves, curve(50)) == pytest.approx(9)


def test_agreement_runs_from_chance_to_certainty(measured):
    options = {"overlaps": [0, 0.8, 1], "k": 10, "durations": ["100 ms", "400 ms"]}
    result = measured("agreement", settings={"model.n_inputs": 100}, n_patterns=600, **options)
    for suffix in ("t", "4t"):
        ours, theirs = (result.metrics[f"{k}agreement_{suffix}"] for k in ("", "tempotron_"))
        for chance, between, certainty in (ours, theirs):
            assert chance == pytest.approx(0.5, abs=0.08) and 0.6 < between < 0.9 and certainty == 1
        assert result.metrics[f"largest_distance_{suffix}"] < 0.1
    figure = Figure()
    result.plots()["agreement"](figure)
    assert len(figure.axes[0].get_legend().get_texts()) == 4
