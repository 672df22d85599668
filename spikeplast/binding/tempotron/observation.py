"""Record what the target neurons of a tempotron binding do during a pattern."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.backends.brian import array_of, require_stable
from spikeplast.errors import InputError
from ..wiring import own_array


@dataclass(frozen=True)
class Observation:
    """One pattern as [step, neuron]; potentials are in SI units, and from before any reset."""

    start: float
    """In seconds."""
    dt: float
    """In ms."""
    potential: Floats
    spiked: Bools
    is_free: Bools
    """Whether the potential follows from that of the step before: no reset, clamp or pause."""
    is_refractory: Bools


class Recorder:
    """Keeps the potentials and the spikes of some neurons of a group, step by step."""

    def __init__(self, group: Any, name: str, neurons: Ints) -> None:
        self._group, self._name, self._neurons = group, name, neurons
        self._parent = getattr(group, "source", group)
        self.spikes = "spike" in getattr(group, "events", ())
        self.resets = self.spikes and bool(getattr(self._parent, "event_codes", {}).get("spike"))
        self.clear()

    def clear(self) -> None:
        """Forget all steps."""
        self.seen: dict[str, list[Any]] = {key: [] for key in ("v", "spikes", "awake", "runs")}
        self.seen["highest"] = [0, np.full(len(self._neurons), -np.inf)]

    def __len__(self) -> int:
        return len(self.seen["v"])

    def begin_run(self) -> None:
        """Look up the arrays, and note that the user may have changed them."""
        group = self._group
        self._v = own_array(group, self._name)
        self._fired = array_of(group, "_spikespace") if self.spikes else None
        is_refractory = self.spikes and "not_refractory" in group.variables
        self._awake = own_array(group, "not_refractory") if is_refractory else None
        self.mark(group.clock.variables["t"].get_value().item())

    def mark(self, time: float) -> None:
        """Note the time, in seconds, of the next step."""
        self.seen["runs"].append((len(self), time, float(self._group.clock.dt_)))

    def has_run_since(self, time: float) -> bool:
        """Whether a run or a pattern has begun at this time or later."""
        return any(run[1] > time - run[2] / 2 for run in self.seen["runs"])

    def record(self) -> None:
        """Keep this step. Bytes are the quickest copy that Python makes."""
        seen = self.seen
        if self._fired is not None:
            if count := self._fired.item(-1):
                seen["spikes"].append((len(seen["v"]), self._fired[:count].tolist()))
            if self._awake is not None:
                seen["awake"].append(self._awake.tobytes())
        seen["v"].append(self._v.tobytes())

    @property
    def has_spikes(self) -> bool:
        """Whether any neuron of the group has spiked."""
        return bool(self.seen["spikes"])

    def highest(self) -> Floats:
        """Return each neuron's highest potential; this is quick enough to ask in each step."""
        first, highest = self.seen["highest"]
        new = self._matrix("v", array_of(self._group, self._name).dtype, first)
        self.seen["highest"] = [len(self), np.maximum(highest, new.max(axis=0, initial=-np.inf))]
        return np.asarray(self.seen["highest"][1])

    def observation(self) -> Observation:
        """Return the steps so far."""
        runs = [run for run in self.seen["runs"] if run[0] < len(self)]
        runs = list({run[0]: run for run in runs}.values())
        _, start, dt = runs[0]
        if any(abs(time - start - step * dt) > dt / 100 or own != dt for step, time, own in runs):
            raise InputError(
                "the pattern has a gap, or a change of dt; call restart() after a run that the "
                "binding is not to learn from"
            )
        potential = self._matrix("v", array_of(self._group, self._name).dtype).astype(np.float64)
        require_stable(potential, 1e3 * dt)
        spiked = np.zeros((len(self), len(self._parent)), bool)
        for step, neurons in self.seen["spikes"]:
            spiked[step, neurons] = True
        spiked = spiked[:, self._neurons + self._group.start]
        is_refractory = (
            ~self._matrix("awake", bool) if self.seen["awake"] else np.zeros_like(spiked)
        )
        is_free = ~is_refractory
        is_free[1:] &= ~(spiked[:-1] & self.resets)
        is_free[[run[0] for run in runs]] = False
        return Observation(start, 1e3 * dt, potential, spiked, is_free, is_refractory)

    def _matrix(self, key: str, kind: Any, first: int = 0) -> Array:
        flat = np.frombuffer(b"".join(self.seen[key][first:]), kind)
        return flat.reshape(-1, len(self._group))[:, self._neurons]
