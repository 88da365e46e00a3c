"""The errors that the command reports as one message, without a traceback."""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The user's input is wrong. The message names the file, key or value, and the mend."""


class RunError(RuntimeError):
    """Work on valid input could not go on: a simulator failed, or a result was not finite."""


@contextmanager
def within(place: object) -> Iterator[None]:
    """Say where a refusal arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def nearest(word: str, options: Collection[str]) -> str:
    by_case = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower(), by_case, n=1, cutoff=0.5)
    return f"did you mean {by_case[close[0]]!r}?" if close else f"use one of {', '.join(options)}"
