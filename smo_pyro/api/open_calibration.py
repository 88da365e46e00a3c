"""Open a finished calibration."""

from pathlib import Path

from smo_pyro.calibration.result import Calibration
from smo_pyro.run_folder.calibration import read_calibration
from smo_pyro.support.files import Location


def open_calibration(folder: Location) -> Calibration:
    """The result that `calibrate` stored. It needs no study, and runs none of its files.

    Args:
        folder: The calibration's folder.
    """
    return read_calibration(Path(folder))
