"""Pickle run requests for other processes. They are never stored."""

import functools
import io
import pickle
from typing import Any, cast

import cloudpickle

from spikeplast.contracts import Component
from spikeplast.errors import InputError
from .request import RunRequest


class RequestPickler:
    """Pickles requests, with any class that a script or notebook defined."""

    def __init__(self) -> None:
        self._classes: dict[type, bytes] = {}

    def pack(self, request: RunRequest) -> bytes:
        """Return the bytes that `unpack` reads."""
        file = io.BytesIO()
        try:
            _Pickler(file, self._classes).dump(request)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"the model, rule or measures cannot be sent to a worker ({error}); define them "
                "without that object, or run with one job"
            ) from None
        return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles each class separately, so that a worker builds it once and compiles its rule once."""

    def __init__(self, file: io.BytesIO, classes: dict[type, bytes]) -> None:
        super().__init__(file)
        self._classes = classes

    def persistent_id(self, item: Any) -> bytes | None:
        if not (isinstance(item, type) and Component in item.__mro__):
            return None
        if item not in self._classes:
            self._classes[item] = cloudpickle.dumps(item)
        return self._classes[item]


_class_from = functools.cache(pickle.loads)


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, packed: bytes) -> Any:
        return _class_from(packed)


def unpack(packed: bytes) -> RunRequest:
    """Return the request that the sweep's own process packed."""
    return cast(RunRequest, _Unpickler(io.BytesIO(packed)).load())
