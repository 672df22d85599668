"""The error that bad input raises, and the wording that its messages share."""

import difflib
from collections.abc import Iterable

_MOST_CHOICES_SHOWN = 20


class InputError(ValueError):
    """A protocol, parameter or data file cannot be used; the message gives cause and remedy."""


def listing(names: Iterable[object]) -> str:
    """Join names for a message, cutting a long list short."""
    words = [str(name) for name in names]
    more = len(words) - _MOST_CHOICES_SHOWN
    return ", ".join(words[:_MOST_CHOICES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def suggest(word: object, choices: Iterable[str]) -> str:
    """Say which choice a misspelt word resembles, or else what the choices are."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if close:
        return f"did you mean {by_lower_case[close[0]]!r}?"
    return f"choose from: {listing(sorted(by_lower_case.values())) or 'nothing'}"
