"""Phase numbers, and how many there are."""

from numbers import Integral

from smo_pyro.support.errors import InputError


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def checked_count(phases: int | None, most: int) -> int | None:
    if phases is None:
        return None
    if not is_whole(phases) or not 2 <= phases <= most:
        raise InputError(f"phases is {phases!r}; give how many there are, from 2 to {most}.")
    return int(phases)
