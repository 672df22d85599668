"""A layer of current-based leaky integrators, as plain values for export to other simulators."""

from dataclasses import dataclass

from spikeplast.arrays import Floats


@dataclass(frozen=True)
class Layer:
    """Each spike adds its weight times a postsynaptic potential (PSP). Times are in ms.

    The PSP is a difference of two exponentials with the time constants `tau_m` (membrane) and
    `tau_s` (synapse), scaled to a peak of 1.
    """

    weights: Floats
    """[neuron, input]."""
    tau_m: float
    tau_s: float
    gain: float
    """The slope, per ms, with which the PSP starts."""
    threshold: Floats | None
    """One for each neuron; None if the potentials themselves are the output."""
    reset: float | None = None
    """The potential after a spike; None if the potential is not reset."""
    delays: Floats | None = None
    """[neuron, input]."""
    recurrent: tuple[Floats, float] | None = None
    """The weights between the neurons as [target, source], and the delay of all of them."""
    left_out: tuple[str, ...] = ()
    """The parts of the model that this layer does not describe, one phrase each."""
    extras: dict[str, Floats] | None = None
    """The parameters of those parts, by name."""
