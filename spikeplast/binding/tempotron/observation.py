"""Record the potentials and spikes of the neurons that a tempotron binding trains.

The `Recorder` runs in each step of the user's Brian2 network, and only copies values. At the end
of a pattern it turns them into an `Observation`: arrays with the axes [step, neuron].
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import brian2
import numpy as np
from numpy.typing import DTypeLike

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.backends.brian import array_of, require_stable
from spikeplast.errors import InputError
from ..wiring import own_array, whole_group


@dataclass(frozen=True)
class Observation:
    """One pattern. The arrays are [step, neuron]."""

    start: float
    """The time of the first step, in seconds."""
    dt: float
    """In ms."""
    potential: Floats
    """In SI units, and from before any reset."""
    spiked: Bools
    is_free: Bools
    """Whether the potential follows from the step before: no reset, refractoriness or new run."""
    is_refractory: Bools

    @property
    def n_steps(self) -> int:
        """The length of the pattern."""
        return len(self.potential)


class _RunStart(NamedTuple):
    """The first step of a pattern, or of a call of `Network.run` within a pattern."""

    step: int
    """Counted from the start of the pattern."""
    time: float
    """In seconds, like `dt`."""
    dt: float


class Recorder:
    """Keeps the potentials and the spikes of some neurons of a group, step by step."""

    def __init__(self, group: brian2.Group, potential_name: str, neurons: Ints) -> None:
        self._group = group
        self._potential_name = potential_name
        self._neurons = neurons
        self.can_spike = "spike" in getattr(group, "events", ())
        reset_code = getattr(whole_group(group), "event_codes", {}).get("spike")
        self.has_reset = self.can_spike and bool(reset_code)
        self.clear()

    def clear(self) -> None:
        """Forget all steps."""
        # One entry for each step. Bytes are the fastest way to copy a small array.
        self._potentials: list[bytes] = []
        self._not_refractory: list[bytes] = []
        self._spikes: list[tuple[int, list[int]]] = []
        """Each step that had a spike, with the neurons that fired."""
        self._runs: list[_RunStart] = []
        self.forget_highest()

    def forget_highest(self) -> None:
        """Make `highest` ignore the steps so far."""
        self._highest = np.full(len(self._neurons), -np.inf)
        self._n_searched = len(self)

    def __len__(self) -> int:
        return len(self._potentials)

    @property
    def seen(self) -> dict[str, Any]:
        """All that was recorded, in the form that Brian2's `store` writes to a file."""
        return {
            "v": self._potentials,
            "spikes": self._spikes,
            "awake": self._not_refractory,
            "runs": [tuple(run) for run in self._runs],
            "highest": [self._n_searched, self._highest],
        }

    @seen.setter
    def seen(self, stored: dict[str, Any]) -> None:
        self._potentials = stored["v"]
        self._spikes = stored["spikes"]
        self._not_refractory = stored["awake"]
        self._runs = [_RunStart._make(run) for run in stored["runs"]]
        self._n_searched, self._highest = stored["highest"]

    def begin_run(self) -> None:
        """Look up Brian2's arrays. Mark the step, since the user may have changed the neurons."""
        group = self._group
        self._potential_now = own_array(group, self._potential_name)
        self._spikes_now: Array | None = None
        self._not_refractory_now: Array | None = None
        if self.can_spike:
            self._spikes_now = array_of(group, "_spikespace")
            if "not_refractory" in group.variables:
                self._not_refractory_now = own_array(group, "not_refractory")
        self.mark_start(group.clock.variables["t"].get_value().item())

    def mark_start(self, time: float) -> None:
        """Note that the next step starts a run or a pattern, at this time in seconds."""
        self._runs.append(_RunStart(step=len(self), time=time, dt=float(self._group.clock.dt_)))

    def has_run_since(self, time: float) -> bool:
        """Return whether a run or a pattern has started at this time or later."""
        return any(run.time > time - run.dt / 2 for run in self._runs)

    def record(self) -> None:
        """Keep the present step."""
        if self._spikes_now is not None:
            # Brian2 lists the neurons that fired at the start of the array, and their number last.
            count = self._spikes_now.item(-1)
            if count:
                self._spikes.append((len(self._potentials), self._spikes_now[:count].tolist()))
            if self._not_refractory_now is not None:
                self._not_refractory.append(self._not_refractory_now.tobytes())
        self._potentials.append(self._potential_now.tobytes())

    @property
    def has_spikes(self) -> bool:
        """Whether any neuron of the group has spiked."""
        return bool(self._spikes)

    def highest(self) -> Floats:
        """Return each neuron's highest potential. Only new steps are searched, so this is fast."""
        new = self._matrix(self._potentials[self._n_searched :], self._potential_type())
        self._highest = np.maximum(self._highest, new.max(axis=0, initial=-np.inf))
        self._n_searched = len(self)
        return np.asarray(self._highest)

    def observation(self) -> Observation:
        """Return the steps so far."""
        runs = self._runs_without_gaps()
        dt_ms = 1e3 * runs[0].dt
        potential = self._matrix(self._potentials, self._potential_type()).astype(np.float64)
        require_stable(potential, dt_ms)

        # A subgroup shares its array of spikes with the whole group.
        spiked = np.zeros((len(self), len(whole_group(self._group))), bool)
        for step, neurons in self._spikes:
            spiked[step, neurons] = True
        spiked = spiked[:, self._neurons + self._group.start]

        if self._not_refractory:
            is_refractory = ~self._matrix(self._not_refractory, bool)
        else:
            is_refractory = np.zeros_like(spiked)
        is_free = ~is_refractory
        if self.has_reset:
            is_free[1:] &= ~spiked[:-1]
        is_free[[run.step for run in runs]] = False
        return Observation(
            start=runs[0].time,
            dt=dt_ms,
            potential=potential,
            spiked=spiked,
            is_free=is_free,
            is_refractory=is_refractory,
        )

    def _runs_without_gaps(self) -> list[_RunStart]:
        """Return the runs that have steps. Each must start where the one before it ended."""
        last_mark_of_step = {run.step: run for run in self._runs if run.step < len(self)}
        runs = list(last_mark_of_step.values())
        first = runs[0]
        for run in runs:
            gap = run.time - first.time - run.step * first.dt
            if abs(gap) > first.dt / 100 or run.dt != first.dt:
                raise InputError(
                    "the pattern has a gap, or a change of dt; call restart() after a run that "
                    "the binding should not learn from"
                )
        return runs

    def _potential_type(self) -> DTypeLike:
        return array_of(self._group, self._potential_name).dtype

    def _matrix(self, steps: list[bytes], dtype: DTypeLike) -> Array:
        """Join the copies of some steps into [step, neuron]."""
        flat = np.frombuffer(b"".join(steps), dtype)
        return flat.reshape(-1, len(self._group))[:, self._neurons]
