"""Minimise a smooth loss by L-BFGS, as a training that can be saved and resumed between steps.

L-BFGS is a quasi-Newton method. It estimates the inverse Hessian from the last few steps and the
change of the gradient in each of them. A point is a flat vector of all the values that are learned.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.backends.jit import kernel, kernel_without_allocation
from spikeplast.contracts import Trainer

_STEPS_REMEMBERED = 8
_MOST_HALVINGS = 20
_SUFFICIENT_DECREASE = 1e-4
"""A step must achieve this share of the decrease that the gradient predicts (Armijo's rule)."""
_LEAST_GAIN = 1e-6
"""Training ends after a step that lowers the loss by at most this fraction."""


class Loss(NamedTuple):
    """A loss at one point."""

    value: float
    gradient: Floats
    error_rate: float
    """The share of the trials that are classified wrongly, for the learning curve."""


class LBFGS(Trainer):
    """A subclass supplies `loss`. An epoch is one step, which usually calls `loss` once.

    SciPy's L-BFGS does not expose its state, so a training with it could not be resumed.
    """

    def __init__(self, start: Floats) -> None:
        self.point = start
        # The loss at `point`. An infinite value means that it has not been computed yet.
        self._value = np.array(np.inf)
        self._gradient = np.zeros_like(start)
        self._error_rate = np.array(1.0)
        # Step number n and its change of the gradient are in the rows n % _STEPS_REMEMBERED.
        self._steps = np.zeros((_STEPS_REMEMBERED, len(start)))
        self._changes = np.zeros((_STEPS_REMEMBERED, len(start)))
        self._n_steps = np.array(0)
        self._finished = np.array(False)
        # A checkpoint overwrites these arrays in place, so none of them may be replaced.
        self.arrays = {
            "point": self.point,
            "gradient": self._gradient,
            "steps": self._steps,
            "changes": self._changes,
            "value": self._value,
            "error_rate": self._error_rate,
            "n_steps": self._n_steps,
            "finished": self._finished,
        }

    @abstractmethod
    def loss(self, point: Floats) -> Loss:
        """Compute the loss, its gradient, and the share of the trials that are wrong."""

    @property
    def done(self) -> bool:
        return bool(self._finished)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        if self._value == np.inf:
            self._store(self.loss(self.point))
        errors: list[float] = []
        while len(errors) < n_epochs and not self.done:
            self._step()
            errors.append(float(self._error_rate))
        return np.array(errors)

    def _step(self) -> None:
        step = -self._gradient
        _apply_inverse_hessian(step, self._steps, self._changes, int(self._n_steps))
        for _ in range(_MOST_HALVINGS):
            loss = self.loss(self.point + step)
            if loss.value <= self._value + _SUFFICIENT_DECREASE * _dot(step, self._gradient):
                break
            step /= 2
        else:  # No step lowers the loss enough.
            self._finished[()] = True
            return
        change = loss.gradient - self._gradient
        # The estimate of the Hessian must stay positive definite, so it uses only the steps along
        # which the loss curves upwards.
        if _dot(step, change) > 1e-10 * _dot(change, change):
            row = self._n_steps % _STEPS_REMEMBERED
            self._steps[row] = step
            self._changes[row] = change
            self._n_steps += 1
        self._finished[()] = self._value - loss.value <= _LEAST_GAIN * abs(loss.value)
        self.point += step
        self._store(loss)

    def _store(self, loss: Loss) -> None:
        self._value[()] = loss.value
        self._gradient[:] = loss.gradient
        self._error_rate[()] = loss.error_rate


@kernel_without_allocation(fastmath={"contract", "reassoc"})
def _dot(first: Floats, second: Floats) -> float:
    """Return the dot product. NumPy's would round differently for each number of threads."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel_without_allocation()
def _combine(vector: Floats, scale: float, factor: float, other: Floats) -> None:
    """Set the vector to scale * vector + factor * other."""
    for k in range(len(vector)):
        vector[k] = scale * vector[k] + factor * other[k]


@kernel
def _apply_inverse_hessian(vector: Floats, steps: Floats, changes: Floats, n_steps: int) -> None:
    """Multiply the vector in place by the estimated inverse Hessian: the two-loop recursion."""
    if n_steps == 0:
        # There is no estimate yet. Limit the length of the first step to 1.
        length = np.sqrt(_dot(vector, vector))
        _combine(vector, scale=1 / max(length, 1.0), factor=0.0, other=steps[0])
        return
    n_rows = len(steps)
    oldest = max(n_steps - n_rows, 0)
    curvatures = np.empty(n_rows)
    alphas = np.empty(n_rows)
    for number in range(n_steps - 1, oldest - 1, -1):
        row = number % n_rows
        curvatures[row] = _dot(steps[row], changes[row])
        alphas[row] = _dot(steps[row], vector) / curvatures[row]
        _combine(vector, scale=1.0, factor=-alphas[row], other=changes[row])
    newest = (n_steps - 1) % n_rows
    scale = curvatures[newest] / _dot(changes[newest], changes[newest])
    _combine(vector, scale=scale, factor=0.0, other=steps[newest])
    for number in range(oldest, n_steps):
        row = number % n_rows
        beta = _dot(changes[row], vector) / curvatures[row]
        _combine(vector, scale=1.0, factor=alphas[row] - beta, other=steps[row])
