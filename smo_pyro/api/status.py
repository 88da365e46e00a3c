"""Say where a run stands. This imports no torch."""

from pathlib import Path

from smo_pyro.run_folder.status import Status, read_status
from smo_pyro.support.files import Location


def status(folder: Location) -> Status:
    """Where a run stands: finished, at work, stopped or waiting for answers.

    Args:
        folder: Any run folder. Nothing in it is changed.
    """
    return read_status(Path(folder))
