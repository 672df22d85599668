"""Orders as bytes, for other processes. They are never stored."""

import functools
import io
import pickle
from typing import Any

import cloudpickle

from ..contracts import Component
from ..errors import InputError
from .work import Order


class Packer:
    """Packs orders, with any class that a script or notebook defined."""

    def __init__(self) -> None:
        self._classes: dict[type, bytes] = {}

    def pack(self, order: Order) -> bytes:
        """Return the bytes that `unpack` reads."""
        file = io.BytesIO()
        try:
            _Pickler(file, self._classes).dump(order)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"the model, rule or measures cannot be sent to a worker ({error}); define them "
                "without that object, or run with one job"
            ) from None
        return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Packs each class apart, so that a worker builds it once and compiles its rule once."""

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


def unpack(packed: bytes) -> Order:
    """Return the order that the sweep's own process packed."""
    order: Order = _Unpickler(io.BytesIO(packed)).load()
    return order
