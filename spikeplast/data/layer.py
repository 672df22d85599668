"""A layer of current-based leaky integrators, as plain values for other simulators."""

from dataclasses import dataclass

from spikeplast.arrays import Floats


@dataclass(frozen=True)
class Layer:
    """Each spike adds its weight times a double-exponential PSP of peak 1. Times are in ms."""

    weights: Floats
    """[neuron, input]."""
    tau_m: float
    tau_s: float
    gain: float
    """The slope, per ms, with which that PSP starts."""
    threshold: Floats | None
    """One for each neuron; None if the potentials themselves are the output."""
    reset: float | None = None
    """None if the potential runs on through the threshold."""
    delays: Floats | None = None
    """[neuron, input]."""
    recurrent: tuple[Floats, float] | None = None
    """The weights as [post, pre], and their delay."""
    left_out: tuple[str, ...] = ()
    """What else the model does, in a phrase each."""
    extras: dict[str, Floats] | None = None
    """The values that those phrases name."""
