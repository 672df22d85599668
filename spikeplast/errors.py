"""The error and the warning about bad input, and helpers for their messages."""

import contextlib
import difflib
import warnings
from collections.abc import Iterable, Iterator

_MAX_CHOICES_SHOWN = 20


class InputError(ValueError):
    """A protocol, parameter or data file cannot be used; the message gives cause and remedy."""


class ErrorInFile(InputError):
    """An input error whose message already names the file that caused it."""


class InputWarning(UserWarning):
    """The input was accepted, but the user should know how it was read."""


def listing(names: Iterable[object]) -> str:
    """Join names for a message, cutting a long list short."""
    words = [str(name) for name in names]
    text = ", ".join(words[:_MAX_CHOICES_SHOWN])
    if len(words) > _MAX_CHOICES_SHOWN:
        text += f" and {len(words) - _MAX_CHOICES_SHOWN} more"
    return text


def suggest(word: object, choices: Iterable[str]) -> str:
    """Say which choice a misspelt word resembles, or else what the choices are."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if close:
        return f"did you mean {by_lower_case[close[0]]!r}?"
    return f"choose from: {listing(sorted(by_lower_case.values())) or 'nothing'}"


def note(message: str) -> None:
    """Warn the user with an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)


@contextlib.contextmanager
def errors_in(place: object) -> Iterator[None]:
    """Start the message of an `InputError` or `OSError` in the block with a file, line or key."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{place}: cannot be read: {reason}; check the path") from None


@contextlib.contextmanager
def errors_in_file(path: object) -> Iterator[None]:
    """Start the message of an error in the block with a file, unless it already names one."""
    try:
        yield
    except ErrorInFile:
        raise
    except InputError as error:
        raise ErrorInFile(f"{path}: {error}") from None
    except OSError as error:
        raise ErrorInFile(f"{path}: cannot be read: {error.strerror or error}") from None
