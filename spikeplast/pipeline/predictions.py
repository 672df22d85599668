"""A model's answers as a table, one row per trial."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.contracts import Response
from spikeplast.data import Data, Spikes
from spikeplast.display import counted, html_table, notebook_html, shown

if TYPE_CHECKING:
    import pandas

__all__ = ["Predictions"]

_ROWS_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Predictions(Mapping[str, Array]):
    """Columns by name: `trial`, `label`, `prediction`, and the model's own, such as `peak`."""

    columns: dict[str, Array]
    error: float | None
    """The fraction wrong, among the trials whose class the model knows."""
    spikes: Spikes | None = None
    """The output spikes, of a model that answers with them."""
    probabilities: Floats | None = None
    """[trial, class], of a model that gives them; they are also the columns `p_CLASS`."""

    @classmethod
    def of(cls, data: Data, response: Response, classes: tuple[str, ...]) -> Self:
        """Tabulate a response; `classes` names the model's outputs."""
        columns = {"trial": data.trials}
        error = response.error(None)
        if data.labels is not None:
            columns["label"] = np.array(data.classes)[data.labels]
        if response.prediction is not None:
            columns["prediction"] = np.array(classes)[response.prediction]
            if error is None and data.labels is not None:
                places = [classes.index(name) if name in classes else -1 for name in data.classes]
                labels = np.array(places)[data.labels]
                wrong = (labels != response.prediction)[labels >= 0]
                error = float(wrong.mean()) if len(wrong) else None
        columns |= response.columns
        if response.probabilities is not None:
            columns |= zip(_probability_names(classes), response.probabilities.T, strict=True)
        return cls(columns, error, response.spikes, response.probabilities)

    def to_frame(self) -> "pandas.DataFrame":
        """Return a DataFrame with a row for each trial; columns with more axes are left out."""
        import pandas

        return pandas.DataFrame({name: values for name, values in self.items() if values.ndim == 1})

    def _repr_html_(self) -> str:
        flat, n_trials = [name for name in self if self[name].ndim == 1], len(self["trial"])
        rows = zip(*(self[name][:_ROWS_SHOWN].tolist() for name in flat), strict=True)
        words = f"Answers to {counted(n_trials, 'trial')}"
        words += "" if self.error is None else f", of which {self.error:.1%} are wrong"
        words += f". The first {_ROWS_SHOWN}:" if n_trials > _ROWS_SHOWN else ":"
        return notebook_html(words, html_table([flat, *(list(map(shown, row)) for row in rows)]))

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


def _probability_names(classes: tuple[str, ...]) -> list[str]:
    """MATLAB, NWB and NIX take only plain names, so other classes go by their places from 1."""
    are_plain = all(re.fullmatch(r"\w{1,28}", name, re.ASCII) for name in classes)
    return [f"p_{name}" if are_plain else f"p_class_{k}" for k, name in enumerate(classes, 1)]
