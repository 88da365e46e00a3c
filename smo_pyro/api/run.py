"""Run a study."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import torch

from smo_pyro.design.dataset import Dataset
from smo_pyro.design.preflight import rehearse
from smo_pyro.design.result import Result
from smo_pyro.design.seeding import checked_seed, seeded
from smo_pyro.design.study import Study
from smo_pyro.files import Location
from smo_pyro.labels.workers import on_root
from smo_pyro.limits import check_count
from smo_pyro.run_folder.conclusion import conclude
from smo_pyro.run_folder.driver import Loop
from smo_pyro.run_folder.folder import (
    open_folder,
)
from smo_pyro.study_file import load_study


def run(study: Study | Location, out: Location | None = None, *, seed: int = 0) -> Result:
    """Design, verify and report. The same call resumes a run, and a larger budget extends it.

    Without `out` nothing is kept on disk. Under mpiexec, ranks other than 0 return None.
    """

    @torch.enable_grad()
    def job() -> Result:
        loaded = study if isinstance(study, Study) else load_study(study)
        forward = loaded.forward_model()
        for key in ("labels", "verify"):
            check_count(getattr(loaded.budget, key), forward.shape, f"budget.{key}")
        with seeded(seed, "rehearsal"):
            rehearse(loaded, forward)
        loop = Loop(loaded, forward, Dataset.inherited(loaded, forward.shape), checked_seed(seed))
        with _location(out) as path, open_folder(path, loaded, loop.seed) as folder:
            loop.run(folder)
            result = conclude(loop, folder)
            if out is None:
                return replace(result, folder=None)
            folder.write_result(result)
            from smo_pyro.report import write_outputs

            write_outputs(result, path)
            return result

    return on_root(job)  # type: ignore[return-value]


@contextmanager
def _location(out: Location | None) -> Iterator[Path]:
    if out is not None:
        yield Path(out)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
