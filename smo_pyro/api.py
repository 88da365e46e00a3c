"""Run a study, and use its result. Each subcommand is a thin call of these."""

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from smo_pyro.design.conclusion import conclude
from smo_pyro.design.dataset import Dataset
from smo_pyro.design.fingerprint import fingerprint
from smo_pyro.design.folder import (
    check_same_study,
    open_folder,
    read_manifest,
    read_result,
    round_file,
)
from smo_pyro.design.importance import importance_score
from smo_pyro.design.loop import Loop, lead_from
from smo_pyro.design.preflight import rehearse
from smo_pyro.design.proposal import Lead
from smo_pyro.design.records import DamagedFile, read_record
from smo_pyro.design.result import Result
from smo_pyro.design.seeding import checked_seed, seeded
from smo_pyro.design.study import Study
from smo_pyro.design.verification import verify_design
from smo_pyro.errors import InputError
from smo_pyro.files import Location
from smo_pyro.inference.chain import Chain, Design
from smo_pyro.limits import check_count
from smo_pyro.objectives.score import Score
from smo_pyro.physics.parallel import label_all, on_root
from smo_pyro.study import load_study, read_study, study_from_source


def run(study: Study | Location, out: Location | None = None, *, seed: int = 0) -> Result:
    """Design, verify and report. The same call resumes a run, and a larger budget extends it.

    Without `out` nothing is kept on disk. Under mpiexec, ranks other than 0 return None.
    """

    @torch.enable_grad()
    def job() -> Result:
        loaded = study if isinstance(study, Study) else load_study(study)
        chain = loaded.chain()
        for key in ("labels", "verify"):
            check_count(getattr(loaded.budget, key), chain.shape, f"budget.{key}")
        with seeded(seed, "rehearsal"):
            rehearse(loaded, chain)
        loop = Loop(loaded, chain, Dataset.inherited(loaded, chain.shape), checked_seed(seed))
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


def open_run(folder: Location, study: Study | None = None) -> Result:
    """The result of a finished run. This runs any Python files that its study file names.

    A study built in Python cannot be stored: pass it again to sample or verify its design.
    """
    path = Path(folder)
    manifest = read_manifest(path) if path.is_dir() else None
    if manifest is None:
        raise InputError(f"{path} is not a run folder: it has no run.json")
    result = replace(read_result(path), folder=path)
    if study is not None:
        check_same_study(path, manifest, manifest | {"study": fingerprint(study)})
    elif manifest["source"] is not None:
        study = study_from_source(manifest["source"])
    else:
        return result
    try:
        record = read_record(path / round_file(len(result.rounds) - 1))
    except (DamagedFile, FileNotFoundError) as damage:
        raise InputError(f"{damage}; repeat `run` to rebuild it from the stored labels") from None
    # A run made on a GPU must open without one.
    lead = lead_from(record, study.replace(inference={"device": "cpu"}), study.chain())
    return replace(result, study=study, surrogate=lead.surrogate)


def sample(source: Result | Study | Location, n: int, *, seed: int = 0) -> np.ndarray:
    """(n, *shape) phase numbers, from a run's design or from a study's starting process."""
    study, design = _design_of(_resolve(source, only_to_draw=True))
    chain = study.chain()
    _check_count(n, chain)
    with seeded(seed, "sample"):
        return chain.draw(design or chain.initial, n).microstructures.numpy()


def verify(
    source: Result | Study | Location,
    n: int = 1024,
    *,
    seed: int | None = None,
    importance: bool = False,
) -> Score:
    """The score of a run's design, or of a study's starting process, from `n` fresh solves.

    Without a seed every call solves new microstructures. `importance` proposes them from a
    guide, for targets too rare to hit by chance. Under mpiexec, ranks other than 0 return None.
    """

    @torch.enable_grad()
    def job() -> Score:
        resolved = _resolve(source)
        study, design = _design_of(resolved)
        chain = study.chain()
        _check_count(n, chain, fewest=2)
        design = design or chain.initial
        solve = partial(label_all, study.simulator)
        with seeded(secrets.randbits(63) if seed is None else seed, "verify"):
            if not importance:
                return verify_design(study, chain, design, n, solve).score
            if not isinstance(resolved, Result):
                raise InputError("importance sampling needs the surrogate of a finished run")
            return importance_score(
                study, chain, Lead(design, [], {}, resolved.surrogate), n, solve
            )

    return on_root(job)  # type: ignore[return-value]


def _resolve(source: Any, only_to_draw: bool = False) -> Result | Study:
    if isinstance(source, Result | Study):
        return source
    if Path(source).is_dir():
        return open_run(source)
    return read_study(source).build(only_to_draw=only_to_draw)


def _design_of(source: Result | Study) -> tuple[Study, Design | None]:
    if isinstance(source, Study):
        return source, None
    if source.study is None:
        raise InputError(
            f"the study of {source.folder} was built in Python, so only Python can rebuild it: "
            "pass open_run(folder, study)"
        )
    return source.study, source.params


def _check_count(count: int, chain: Chain, fewest: int = 1) -> None:
    if not isinstance(count, int | np.integer) or count < fewest:
        raise InputError(f"n must be a whole number, at least {fewest}, not {count!r}")
    check_count(count, chain.shape)


@contextmanager
def _location(out: Location | None) -> Iterator[Path]:
    if out is not None:
        yield Path(out)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
