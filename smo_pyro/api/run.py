"""Run a study to its end."""

import tempfile
from dataclasses import replace
from pathlib import Path

from smo_pyro.api.advance import advance, loaded
from smo_pyro.design.study import Study
from smo_pyro.labels.workers import on_root
from smo_pyro.physics.external import ExternalSimulator
from smo_pyro.scoring.result import Result
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location


def run(
    study: Study | Location,
    out: Location | None = None,
    *,
    seed: int = 0,
    keep_labels: bool = False,
) -> Result:
    """Design, verify and report. The same call resumes a run, and a larger budget extends it.

    Args:
        study: A `Study`, or a study file.
        out: The run folder: new, empty or to resume. Without it nothing is kept on disk.
        seed: Fixes every random choice.
        keep_labels: Vouches that a change to your own code or files leaves the stored labels
            true, so that they are kept.
    """

    def job() -> Result:
        given = loaded(study)
        if isinstance(given.simulator, ExternalSimulator):
            raise InputError("this study's labels come from outside; use `ask` and `tell`")
        if out is not None:
            return advance(given, Path(out), seed, keep_labels=keep_labels)
        with tempfile.TemporaryDirectory() as scratch:
            result = advance(given, Path(scratch), seed, keep_labels=keep_labels, report=False)
        return replace(result, folder=None)

    return on_root(job)
