"""Pickle run requests for worker processes. These pickles are only sent, and never stored.

cloudpickle also pickles the classes that a script or notebook defines. A worker may run another
operating system, so paths are pickled as text (see `file_copies`).
"""

import functools
import io
import pickle
from pathlib import Path

import cloudpickle

from spikeplast.contracts import Component
from spikeplast.errors import InputError
from .file_copies import from_portable, to_portable
from .request import RunRequest


class RequestPickler:
    """Pickles the requests of one sweep."""

    def __init__(self) -> None:
        self._pickled_classes: dict[type, bytes] = {}

    def pack(self, request: RunRequest) -> bytes:
        """Return the bytes that `unpack` reads."""
        file = io.BytesIO()
        try:
            _ComponentPickler(file, self._pickled_classes).dump(request)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"the model, rule or measures cannot be sent to a worker ({error}); define them "
                "without that object, or run with one job"
            ) from None
        return file.getvalue()


def unpack(packed: bytes) -> RunRequest:
    """Return the request that the sweep's own process packed."""
    request: RunRequest = _ComponentUnpickler(io.BytesIO(packed)).load()
    return request


class _PortablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles each path as text, wherever it lies."""

    def reducer_override(self, item: object) -> object:
        if isinstance(item, Path):
            return from_portable, (to_portable(item),)
        return super().reducer_override(item)


class _ComponentPickler(_PortablePickler):
    """Gives each class of a model, rule or measure the same bytes in every request.

    A worker then builds the class only once, and so compiles a rule only once.
    """

    def __init__(self, file: io.BytesIO, pickled_classes: dict[type, bytes]) -> None:
        super().__init__(file)
        self._pickled_classes = pickled_classes

    def persistent_id(self, item: object) -> bytes | None:
        if not (isinstance(item, type) and Component in item.__mro__):
            return None
        if item not in self._pickled_classes:
            file = io.BytesIO()
            _PortablePickler(file).dump(item)
            self._pickled_classes[item] = file.getvalue()
        return self._pickled_classes[item]


class _ComponentUnpickler(pickle.Unpickler):
    def persistent_load(self, pickled_class: bytes) -> object:
        return _load_class(pickled_class)


@functools.cache
def _load_class(pickled_class: bytes) -> object:
    return pickle.loads(pickled_class)
