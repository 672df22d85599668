"""Users' networks, on each of Brian2's runtime targets."""

import shutil

import brian2
import pytest
from brian2.groups.neurongroup import Resetter, StateUpdater

from spikeplast.backends.brian import settings


@pytest.fixture
def numpy_target():
    with settings():
        yield


@pytest.fixture(params=["numpy", "cython"])
def target(request, monkeypatch):
    """Only for the plain network of the tempotron tests, since any other code compiles anew.

    Cython runs the thresholds and the synapses, whose spikes and weights a binding shares.
    Objects keep their names, so that these compile once.
    """
    if request.param == "cython" and not shutil.which("c++"):
        pytest.skip("Cython needs a C++ compiler")
    run, key = brian2.Network.run, "codegen.cpp.extra_compile_args_gcc"

    def run_on_target(network, duration, **options):
        for each in network.sorted_objects:
            if isinstance(each, StateUpdater | Resetter | brian2.SpikeGeneratorGroup):
                each.codeobj_class = brian2.NumpyCodeObject
        with settings(request.param):
            options["level"] = options.get("level", 0) + 1
            run(network, duration, **options)

    monkeypatch.setattr(brian2.Network, "run", run_on_target)
    monkeypatch.setitem(brian2.prefs, key, ["-w", "-O0", "-g0", "-std=c++11"])
    with settings():
        yield request.param
