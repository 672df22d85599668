"""Helpers for Brian2 networks: preferences, spike input and access to state variables."""

import contextlib
import gc
import sys
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Self, TypeAlias, cast

import brian2
import numpy as np
from brian2.devices.device import RuntimeDevice

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.data import Spikes
from spikeplast.errors import InputError, suggest
from spikeplast.limits import count_steps

Target: TypeAlias = Literal["numpy", "cython"]


_USUAL = (
    "core.default_float_dtype",
    "core.default_integer_dtype",
    "core.network.default_schedule",
    "codegen.runtime.numpy.discard_units",
    "legacy.refractory_timing",
)


@contextlib.contextmanager
def settings(target: Target = "numpy") -> Iterator[None]:
    """Use Brian2's runtime device and usual preferences for a block, whatever the user has set.

    NumPy needs no compiler and no shared cache, and Cython would take a minute to start.
    """
    ours = _usual_preferences()
    ours |= {"codegen.target": target, "core.stop_on_keyboard_interrupt": False}
    ours["codegen.string_expression_target"] = "numpy"
    theirs = {key: brian2.prefs[key] for key in ours}
    brian2.prefs.update(ours)
    # `set_device` would also restart the user's device, and forget its options.
    devices: Any = sys.modules["brian2.devices.device"]
    device, devices.active_device = devices.active_device, devices.runtime_device
    # Each Brian2 run collects garbage, which takes long with numba's objects to walk through.
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        devices.active_device = device
        brian2.prefs.update(theirs)


def _usual_preferences() -> dict[str, Any]:
    parts = (key.rpartition(".") for key in _USUAL)
    register = brian2.prefs.pref_register
    return {f"{group}.{name}": register[group][0][name].default for group, _, name in parts}


def require_runtime() -> None:
    """Refuse a device that cannot call Python."""
    if not isinstance(brian2.get_device(), RuntimeDevice):
        raise InputError(
            "a bound rule needs Brian2's runtime mode, since standalone code cannot call Python; "
            "learn without set_device, and then give the weights to the standalone network"
        )


class Grid(NamedTuple):
    """A trial divided into a whole number of time steps, none longer than asked for."""

    t_start: float
    dt: float
    n_steps: int

    @classmethod
    def over(cls, spikes: Spikes, dt: float) -> Self:
        """Lay the grid over the trials' window; times are in ms."""
        n_steps = count_steps(spikes.duration, dt)
        return cls(spikes.t_start, spikes.duration / n_steps, n_steps)

    def place(self, times: Floats) -> tuple[Ints, Floats]:
        """Return each spike's step, and the time from the spike to that step's end."""
        elapsed = times - self.t_start
        steps = np.clip((elapsed / self.dt).astype(np.int64), 0, self.n_steps - 1)
        return steps, np.maximum((steps + 1) * self.dt - elapsed, 0.0)


def spike_input(
    steps: Ints, targets: Ints, group: Any, kicks: dict[str, Floats], gate: str = "1"
) -> tuple[Any, Any]:
    """Return a generator and Synapses that add `kicks[variable]` to `targets` at `steps`.

    Each spike has a source neuron of its own: Brian2 refuses, or miscounts, two spikes of one
    source within a step, and real recordings have such spikes. Kicks are in SI units. A second
    axis of targets and kicks gives each spike several.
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


def _unit_name(dimensions: Any) -> str:
    # The equation parser takes no brackets in a unit.
    unit = brian2.get_unit(dimensions)
    return "1" if unit.is_dimensionless else repr(unit).replace("(", "").replace(")", "")


def array_of(group: Any, name: str) -> Array:
    """Return the array (not a copy) in which Brian2 keeps a variable, in SI units."""
    if name not in group.variables:
        own = [key for key in group.variables if not key.startswith("_")]
        raise InputError(f"{group.name} has no variable {name!r}; {suggest(name, own)}")
    variable = group.variables[name]
    if not isinstance(variable, brian2.core.variables.ArrayVariable):
        raise InputError(f"{name!r} of {group.name} is not stored; declare it as `{name} : 1`")
    return cast(Array, variable.get_value())


def require_stable(values: Array, dt: float) -> None:
    """Make a diverged simulation an error; Brian2 only warns."""
    if not np.isfinite(values).all():
        raise InputError(f"dt = {dt:g} ms is too large: the simulation diverged; lower dt")
