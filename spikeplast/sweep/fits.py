"""The least-squares fits that `fit` in a `[[figure.panel]]` asks for."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Floats

_FEWEST_POINTS = {"line": 2, "log": 2, "root": 1, "exponential": 4}


class FittedCurve(NamedTuple):
    """The outcome of a fit."""

    function: Callable[[Floats], Floats]
    formula: str
    """Text for matplotlib's math parser."""
    x_min: float
    x_max: float
    """The range of the points that were used."""


def fit_curve(kind: str, x: Floats, y: Floats, least_x: float | None = None) -> FittedCurve | None:
    """Fit the finite points from `least_x` on; return None if there are too few of them."""
    is_used = np.isfinite(x + y)  # Both are finite.
    if least_x is not None:
        is_used &= x >= least_x
    if kind in ("log", "root"):
        is_used &= x > 0
    x = x[is_used]
    y = y[is_used]
    if len(np.unique(x)) < _FEWEST_POINTS[kind]:
        return None
    fit = {"line": _line, "log": _log, "root": _root, "exponential": _exponential}[kind]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.RankWarning)
        function, formula = fit(x, y)
    return FittedCurve(function, formula, x_min=x.min(), x_max=x.max())


def _line(x: Floats, y: Floats) -> tuple[Callable[[Floats], Floats], str]:
    """y = a + b x"""
    b, a = np.polyfit(x, y, 1)
    return lambda at: a + b * at, rf"${a:.4g} {b:+.4g} x$"


def _log(x: Floats, y: Floats) -> tuple[Callable[[Floats], Floats], str]:
    """y = a + b ln x"""
    b, a = np.polyfit(np.log(x), y, 1)
    return lambda at: a + b * np.log(at), rf"${a:.4g} {b:+.4g} \ln x$"


def _root(x: Floats, y: Floats) -> tuple[Callable[[Floats], Floats], str]:
    """y = b sqrt(x)"""
    b = np.sum(y * np.sqrt(x)) / np.sum(x)
    return lambda at: b * np.sqrt(at), rf"${b:.3g} \sqrt{{x}}$"


def _exponential(x: Floats, y: Floats) -> tuple[Callable[[Floats], Floats], str]:
    """y = a + b exp(-x / c). For a given c the fit is linear, so the best c of a grid is taken."""

    # Far from 0, exp(-x / c) would underflow, so x is then measured from its smallest value.
    origin = float(x.min()) if abs(x.min()) > np.ptp(x) else 0.0

    def curve_for(c: float) -> tuple[float, float, Floats]:
        falling = np.exp((origin - x) / c)
        b, a = np.polyfit(falling, y, 1)
        return a, b, a + b * falling

    def squared_error(c: float) -> float:
        _, _, fitted = curve_for(c)
        return float(np.sum((fitted - y) ** 2))

    # The grid has 400 values, from 0.03 to 30 times the range of x.
    c = min(np.geomspace(0.03, 30, 400) * np.ptp(x), key=squared_error)
    a, b, _ = curve_for(c)
    distance = f"(x {-origin:+g})" if origin else "x"
    formula = rf"${a:.3g} {b:+.3g} e^{{-{distance} / {c:.3g}}}$"
    return lambda at: a + b * np.exp((origin - at) / c), formula
