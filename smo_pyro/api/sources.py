"""What `sample` and `verify` draw from: a result, a run folder, or a study."""

from pathlib import Path

import numpy as np

from smo_pyro.api.open_run import open_run
from smo_pyro.design.study import Study
from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.scoring.result import Result
from smo_pyro.study_file import read_study
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location
from smo_pyro.support.limits import check_count


def resolve(source: Result | Study | Location, only_to_draw: bool = False) -> Result | Study:
    if isinstance(source, Result | Study):
        return source
    if Path(source).is_dir():
        return open_run(source)
    return read_study(source).build(only_to_draw=only_to_draw)


def design_of(source: Result | Study, number: int | None = None) -> tuple[Study, Design | None]:
    front = source.front if isinstance(source, Result) else []
    if number is not None and number not in range(len(front)):
        has = f"its front has designs 0 to {len(front) - 1}" if front else "it has no front"
        raise InputError(f"there is no design {number!r}: {has}")
    if isinstance(source, Study):
        return source, None
    if source.study is None:
        raise InputError(
            f"the study of {source.folder} was built in Python, so only Python can rebuild it: "
            "pass open_run(folder, study)"
        )
    return source.study, source.params if number is None else front[number].params


def check_draws(count: int, forward: ForwardModel, fewest: int = 1) -> None:
    if not isinstance(count, int | np.integer) or count < fewest:
        raise InputError(f"n must be a whole number, at least {fewest}, not {count!r}")
    check_count(count, forward.shape)
