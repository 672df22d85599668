"""Minimise a smooth loss by L-BFGS, in steps that a checkpoint can come between."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.backends.jit import kernel_with, kernel_without_allocation
from spikeplast.contracts import Trainer

_STEPS_REMEMBERED = 8
_MOST_HALVINGS = 20
_SUFFICIENT_DECREASE = 1e-4
_LEAST_GAIN = 1e-6


class Loss(NamedTuple):
    """A loss at one point."""

    value: float
    gradient: Floats
    error_rate: float


class LBFGS(Trainer):
    """An epoch is one step, which nearly always takes one pass over the data.

    SciPy's L-BFGS keeps its state to itself, so a training with it could not be resumed.
    """

    def __init__(self, start: Floats) -> None:
        self.point, self._gradient = start, np.zeros_like(start)
        self._steps, self._changes = np.zeros((2, _STEPS_REMEMBERED, len(start)))
        self._value, self._error_rate = np.array(np.inf), np.array(1.0)
        self._n_steps, self._finished = np.array(0), np.array(False)
        self.arrays = {name.lstrip("_"): v for name, v in vars(self).items() if hasattr(v, "ndim")}

    @abstractmethod
    def loss(self, point: Floats) -> Loss:
        """Work out the loss, its gradient, and the share of the trials that are wrong."""

    @property
    def done(self) -> bool:
        return bool(self._finished)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        if self._value == np.inf:
            self._value[()], self._gradient[:], self._error_rate[()] = self.loss(self.point)
        errors: list[float] = []
        while len(errors) < n_epochs and not self.done:
            self._step()
            errors.append(float(self._error_rate))
        return np.array(errors)

    def _step(self) -> None:
        step = -self._gradient
        _precondition(step, self._steps, self._changes, int(self._n_steps))
        for _ in range(_MOST_HALVINGS):
            loss = self.loss(self.point + step)
            if loss.value <= self._value + _SUFFICIENT_DECREASE * _dot(step, self._gradient):
                break
            step /= 2
        else:
            self._finished[()] = True
            return
        change = loss.gradient - self._gradient
        # Where the loss curves downwards, the step says nothing about a minimum.
        if _dot(step, change) > 1e-10 * _dot(change, change):
            slot = self._n_steps % _STEPS_REMEMBERED
            self._steps[slot], self._changes[slot] = step, change
            self._n_steps += 1
        self._finished[()] = self._value - loss.value <= _LEAST_GAIN * abs(loss.value)
        self.point += step
        self._value[()], self._gradient[:], self._error_rate[()] = loss


@kernel_without_allocation(fastmath={"contract", "reassoc"})
def _dot(first: Floats, second: Floats) -> float:
    """BLAS would round differently for each number of threads."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel_without_allocation()
def _combine(vector: Floats, scale: float, factor: float, other: Floats) -> None:
    for k in range(len(vector)):
        vector[k] = scale * vector[k] + factor * other[k]


@kernel_with()
def _precondition(vector: Floats, steps: Floats, changes: Floats, n_steps: int) -> None:
    """Multiply by the inverse Hessian that the last steps and their changes of gradient imply."""
    size = len(steps)
    if not n_steps:
        _combine(vector, 1 / max(np.sqrt(_dot(vector, vector)), 1.0), 0.0, steps[0])
        return
    curvatures, shares, oldest = np.empty(size), np.empty(size), max(n_steps - size, 0)
    for number in range(n_steps - 1, oldest - 1, -1):
        k = number % size
        curvatures[k] = _dot(steps[k], changes[k])
        shares[k] = _dot(steps[k], vector) / curvatures[k]
        _combine(vector, 1.0, -shares[k], changes[k])
    k = (n_steps - 1) % size
    _combine(vector, curvatures[k] / _dot(changes[k], changes[k]), 0.0, steps[k])
    for number in range(oldest, n_steps):
        k = number % size
        _combine(vector, 1.0, shares[k] - _dot(changes[k], vector) / curvatures[k], steps[k])
