"""Run a study whose labels come from outside, as far as it can go."""

from pathlib import Path

from smo_pyro.api.advance import advance, loaded
from smo_pyro.design.study import Study
from smo_pyro.labels.workers import on_root
from smo_pyro.run_folder.manifest import holds_a_run, read_manifest
from smo_pyro.run_folder.outside import OutsideLabeller, Pending, Waiting
from smo_pyro.scoring.result import Result
from smo_pyro.support.files import Location


def ask(
    study: Study | Location,
    out: Location,
    *,
    seed: int | None = None,
    skip_missing: bool = False,
    keep_labels: bool = False,
) -> Pending | Result:
    """Learn from all that `tell` was given, and ask for the labels that are needed next.

    The study's simulator is never called. What is asked is also left in `out/pending`.

    Args:
        study: A `Study`, or a study file.
        out: The run folder: new, empty or to resume.
        seed: Fixes every random choice. By default it is the folder's, or else 0.
        skip_missing: Count the answers that are still missing as failures, and go on.
        keep_labels: As for `run`.

    Returns:
        The labels that the run waits for, or at its end the result.
    """

    def job() -> Pending | Result:
        given, path, chosen = loaded(study), Path(out), seed
        if chosen is None:
            chosen = read_manifest(path).seed if holds_a_run(path) else 0
        try:
            labeller = OutsideLabeller(path, skip_missing)
            return advance(given, path, chosen, labeller, keep_labels=keep_labels)
        except Waiting as stop:
            return stop.pending

    return on_root(job)
