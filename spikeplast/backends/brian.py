"""Helpers for Brian2 networks: preferences, spike input and access to state variables."""

import contextlib
import gc
import sys
from collections.abc import Iterator
from typing import Literal, NamedTuple, Self, TypeAlias, cast

import brian2
import numpy as np
from brian2.devices.device import RuntimeDevice

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.data import Spikes
from spikeplast.errors import InputError, suggest
from spikeplast.limits import count_steps

Target: TypeAlias = Literal["numpy", "cython"]

# The preferences that `settings` sets back to Brian2's defaults.
_DEFAULT_KEYS = (
    "core.default_float_dtype",
    "core.default_integer_dtype",
    "core.network.default_schedule",
    "codegen.runtime.numpy.discard_units",
    "legacy.refractory_timing",
)


@contextlib.contextmanager
def settings(target: Target = "numpy") -> Iterator[None]:
    """Use Brian2's runtime device and default preferences in a block, then restore the user's.

    The NumPy target needs no compiler and no shared cache. Cython takes a minute to start.
    """
    ours = {key: _default_preference(key) for key in _DEFAULT_KEYS}
    ours["codegen.target"] = target
    ours["codegen.string_expression_target"] = "numpy"
    ours["core.stop_on_keyboard_interrupt"] = False
    theirs = {key: brian2.prefs[key] for key in ours}
    brian2.prefs.update(ours)
    # `set_device` would also restart the user's device, and forget its options.
    devices = vars(sys.modules["brian2.devices.device"])
    their_device = devices["active_device"]
    devices["active_device"] = devices["runtime_device"]
    # Each Brian2 run collects garbage. Freezing spares it a slow walk through numba's objects.
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        devices["active_device"] = their_device
        brian2.prefs.update(theirs)


def _default_preference(key: str) -> object:
    group, _, name = key.rpartition(".")
    definitions, _description = brian2.prefs.pref_register[group]
    return definitions[name].default


def require_runtime() -> None:
    """Refuse a device that cannot call Python."""
    if not isinstance(brian2.get_device(), RuntimeDevice):
        raise InputError(
            "a bound rule needs Brian2's runtime mode, since standalone code cannot call Python; "
            "learn without set_device, and then give the weights to the standalone network"
        )


class Grid(NamedTuple):
    """A trial divided into `n_steps` time steps of `dt`. Times are in ms."""

    t_start: float
    dt: float
    n_steps: int

    @classmethod
    def over(cls, spikes: Spikes, dt: float) -> Self:
        """Divide the trials' window into equal steps that are at most `dt` long."""
        n_steps = count_steps(spikes.duration, dt)
        return cls(t_start=spikes.t_start, dt=spikes.duration / n_steps, n_steps=n_steps)

    def place(self, times: Floats) -> tuple[Ints, Floats]:
        """Return each spike's step, and the time from the spike to that step's end."""
        elapsed = times - self.t_start
        steps = np.clip((elapsed / self.dt).astype(np.int64), 0, self.n_steps - 1)
        return steps, np.maximum((steps + 1) * self.dt - elapsed, 0.0)


def spike_input(
    steps: Ints, targets: Ints, group: brian2.NeuronGroup, kicks: dict[str, Floats], gate: str = "1"
) -> tuple[brian2.SpikeGeneratorGroup, brian2.Synapses]:
    """Return a generator and Synapses that add `kicks[variable]` to `targets` at `steps`.

    A kick is the jump of a variable, in SI units. `targets` and the kicks are [spike], or
    [spike, target] if each spike reaches several neurons. Each kick is multiplied by `gate`,
    which is a Brian2 expression.

    Each spike has its own source neuron. Brian2 refuses or miscounts two spikes of one source
    within a step, and real recordings have such spikes.
    """
    n_spikes = len(steps)
    clock = group.clock
    generator = brian2.SpikeGeneratorGroup(
        max(n_spikes, 1), np.arange(n_spikes), steps * clock.dt, clock=clock, name="spikes"
    )
    units = {name: _unit_name(group.variables[name].dim) for name in kicks}
    delivery = brian2.Synapses(
        generator,
        group,
        "\n".join(f"kick_{name} : {unit} (constant)" for name, unit in units.items()),
        on_pre="\n".join(f"{name}_post += {gate} * kick_{name}" for name in kicks),
        clock=clock,
        namespace={},
        name="delivery",
    )
    if n_spikes:
        sources = np.repeat(np.arange(n_spikes), targets.size // n_spikes)
        delivery.connect(i=sources, j=targets.astype(np.int32).ravel(), namespace={})
        for name, values in kicks.items():
            array_of(delivery, f"kick_{name}")[:] = np.ravel(values)
    else:
        delivery.active = False
    return generator, delivery


def _unit_name(dimensions: brian2.units.fundamentalunits.Dimension) -> str:
    # The equation parser takes no brackets in a unit.
    unit = brian2.get_unit(dimensions)
    return "1" if unit.is_dimensionless else repr(unit).replace("(", "").replace(")", "")


def array_of(group: brian2.Group, name: str) -> Array:
    """Return the array (not a copy) in which Brian2 keeps a variable, in SI units."""
    if name not in group.variables:
        own = [key for key in group.variables if not key.startswith("_")]
        raise InputError(f"{group.name} has no variable {name!r}; {suggest(name, own)}")
    variable = group.variables[name]
    if not isinstance(variable, brian2.core.variables.ArrayVariable):
        raise InputError(f"{name!r} of {group.name} is not stored; declare it as `{name} : 1`")
    return cast(Array, variable.get_value())


def require_stable(values: Array, dt: float) -> None:
    """Raise an error if a simulation has diverged. Brian2 only warns."""
    if not np.isfinite(values).all():
        raise InputError(f"dt = {dt:g} ms is too large: the simulation diverged; lower dt")
