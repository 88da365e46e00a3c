"""What several subcommands share."""

from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smo_pyro.limits import MAX_LABELS
from smo_pyro.study_file import read_study

if TYPE_CHECKING:
    from smo_pyro.objectives.score import Score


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


def sentence(score: "Score") -> str:
    text = (
        f"{score.kind} {score.value:.4g} (95 % interval {score.low:.4g} to {score.high:.4g}), "
        f"from {score.samples} fresh solves: {score.estimator}."
    )
    if score.failed:
        text += f" {score.failed} more solves failed."
    if score.pareto_k is not None:
        text += f" Pareto k {score.pareto_k:.2f}; above 0.7 the estimate is unreliable."
    return text
