"""A name that `backends.cache` had in 0.2, for copies of that release's models."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def compiling_ahead(work: Callable[[], object]) -> Iterator[None]:
    """Do nothing. In 0.2, a second process did `work` to fill the compile cache."""
    yield
