"""What several subcommands share."""

from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any

from smo_pyro.study_file import read_study
from smo_pyro.support.limits import MAX_LABELS


def whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise ArgumentTypeError(
                f"{text!r} is not a whole number from {least} up to the limit of {most:,}"
            )
        return int(text)

    return parse


count, seed = whole(1, MAX_LABELS), whole(0, 2**63 - 1)


def opened(source: str, only_to_draw: bool = False) -> Any:
    """The result in a run folder, or the study in a file."""
    if not Path(source).is_dir():
        return read_study(source).build(only_to_draw=only_to_draw)
    from smo_pyro.api.open_run import open_run

    return open_run(source)
