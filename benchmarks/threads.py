"""Batch prediction on two threads against one."""

import os

import spikeplast as sp
from spikeplast.models import Dendritic, DiscreteTempotron, Tempotron
from spikeplast.models.discrete_tempotron import RandomBins
from spikeplast.models.tempotron import RandomSpikes
from spikeplast.plugins import LAL, Gradient
from spikeplast.seeds import stream
from .harness import Figure, fastest


def workloads():
    rng, gradient = stream(0, "data"), Gradient(max_epochs=1)
    yield Tempotron(), gradient, RandomSpikes(n_patterns=30_000).generate(1000, rng)
    yield DiscreteTempotron(), gradient, RandomBins(n_patterns=60_000).generate(1000, 10, rng)
    bits = rng.integers(2, size=(100_100, 999), dtype="u1")
    yield Dendritic(), LAL(max_epochs=1), sp.Patterns.from_array(bits, bits[:, 0])


def run():
    for model, rule, data in workloads():
        result = sp.train(model, rule, data.select(range(100)))
        answers = {}

        def on(n_threads, result=result, data=data, answers=answers):
            os.environ["NUMBA_NUM_THREADS"] = n_threads
            answers[n_threads] = result.predict(data)["prediction"]
            os.environ["NUMBA_NUM_THREADS"] = "1"

        times = fastest({"one": lambda: on("1"), "two": lambda: on("2")}, rounds=25)
        assert (answers["1"] == answers["2"]).all()
        yield Figure(
            f"`predict` of {len(data):,} patterns, {model.name}, two threads against one",
            f"{times['one'] / times['two']:.2f} times ({1000 * times['two']:.0f} ms)",
        )
