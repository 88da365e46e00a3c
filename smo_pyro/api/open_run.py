"""Open a finished run."""

from dataclasses import replace
from pathlib import Path

from smo_pyro.archive import DamagedFile, read_record
from smo_pyro.design.result import Result
from smo_pyro.design.study import Study
from smo_pyro.errors import InputError
from smo_pyro.files import Location
from smo_pyro.run_folder.driver import lead_from
from smo_pyro.run_folder.fingerprint import fingerprint
from smo_pyro.run_folder.folder import (
    check_same_study,
    read_manifest,
    read_result,
    round_file,
)
from smo_pyro.study_file import study_from_source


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
    lead = lead_from(record, study.replace(inference={"device": "cpu"}), study.forward_model())
    return replace(result, study=study, surrogate=lead.surrogate)
