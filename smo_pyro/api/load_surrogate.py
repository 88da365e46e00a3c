"""Load a saved surrogate, or that of a run."""

import os
from collections.abc import Callable
from pathlib import Path

from smo_pyro.api.open_run import open_run
from smo_pyro.design.study import Study
from smo_pyro.run_folder.manifest import read_manifest
from smo_pyro.run_folder.surrogates import surrogate_record_in
from smo_pyro.study_file import read_study
from smo_pyro.study_file.surrogate import surrogate_settings
from smo_pyro.support.errors import InputError, within
from smo_pyro.support.files import Location
from smo_pyro.surrogate import storage
from smo_pyro.surrogate.exact import Formulas
from smo_pyro.surrogate.from_labels import resolved
from smo_pyro.surrogate.learner import TrainedSurrogate, from_record


def load_surrogate(
    path: Location, study: Location | Study | None = None, *, network: Callable | None = None
) -> TrainedSurrogate:
    """A surrogate from a file, which holds arrays and JSON and runs no code.

    Args:
        path: A file written by `train` or `TrainedSurrogate.save`, or a run folder. Where a run's
            surrogate needs its study, this runs the Python files that its study file names.
        study: The study or its file. It is needed only for a network or exact formulas of your
            own, whose code is not stored.
        network: Your own network's class or an instance of it, in place of the study's.
    """
    path = Path(path)
    record = surrogate_record_in(path)
    if path.is_dir() and network is None and storage.needs_study(record):
        if isinstance(study, str | os.PathLike):
            study = read_study(study).build()
        if study is None and read_manifest(path).source is None:
            raise InputError(f"the surrogate of {path} needs the run's study; give it as `study`")
        surrogate = open_run(path, study).surrogate
        assert surrogate is not None
        return surrogate
    formulas = None
    if study is not None:
        if isinstance(study, Study):
            settings, simulator = resolved(study.surrogate), study.simulator
        else:
            file = read_study(study)
            settings, simulator = surrogate_settings(file, with_start=False), file.simulator
        formulas = Formulas.of(simulator)
        if network is None and callable(settings.network):
            network = settings.network
    with within(path):
        return from_record(record, network, formulas)
