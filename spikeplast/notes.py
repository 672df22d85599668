"""Tell the user how a file was understood, where it could have been meant otherwise."""

import warnings


class InputWarning(UserWarning):
    """A file was read, in a way that the user should know of."""


def note(message: str) -> None:
    """Warn once of each message."""
    warnings.warn(message, InputWarning, stacklevel=2)
