"""A model's answers as a table, one row per trial."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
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
                labels = labels_among(data, classes)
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
        names = [name for name in self if self[name].ndim == 1]
        n_trials = len(self["trial"])
        rows = [names]
        for trial in range(min(n_trials, _ROWS_SHOWN)):
            rows.append([shown(self[name].item(trial)) for name in names])
        words = f"Answers to {counted(n_trials, 'trial')}"
        if self.error is not None:
            words += f", of which {self.error:.1%} are wrong"
        words += f". The first {_ROWS_SHOWN}:" if n_trials > _ROWS_SHOWN else ":"
        return notebook_html(words, html_table(rows))

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


def labels_among(data: Data, classes: tuple[str, ...]) -> Ints:
    """Return the position of each trial's class in `classes`, or -1 if it is not among them."""
    positions = [classes.index(name) if name in classes else -1 for name in data.classes]
    return np.asarray(np.array(positions)[data.labels])


def _probability_names(classes: tuple[str, ...]) -> list[str]:
    """MATLAB, NWB and NIX take only plain names, so other classes are numbered from 1."""
    if all(re.fullmatch(r"\w{1,28}", name, re.ASCII) for name in classes):
        return [f"p_{name}" for name in classes]
    return [f"p_class_{position + 1}" for position in range(len(classes))]
