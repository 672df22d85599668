"""A model's answers as a table, one row per trial."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from spikeplast.arrays import Array
from spikeplast.contracts import Response
from spikeplast.data import Data, Spikes


@dataclass(frozen=True, eq=False)
class Predictions(Mapping[str, Array]):
    """Columns by name: `trial`, `label`, `prediction`, and the model's own, such as `peak`."""

    columns: dict[str, Array]
    error: float | None
    """The fraction wrong, among the trials whose class the model knows."""
    spikes: Spikes | None = None
    """The output spikes, of a model that answers with them."""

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
        return cls(columns | dict(response.columns), error, response.spikes)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)
