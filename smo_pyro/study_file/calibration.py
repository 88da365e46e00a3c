"""The table [calibration], and the key `uncertainty`, which takes a calibration's posterior."""

from typing import Any

from pydantic import model_validator

from smo_pyro.options.calibration import CalibrationOptions
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.study_file.settings_table import SettingTable
from smo_pyro.study_file.syntax import validated
from smo_pyro.study_file.table import Table, Texts
from smo_pyro.support.errors import within
from smo_pyro.support.plain_data import Record


class UncertaintyTable(Table):
    """The posterior that a study designs under. The folder's name alone serves too.

    Args:
        calibration: The folder of a finished calibration.
        without: Inferred names that are not drawn. A setting among them is designed.
    """

    calibration: str
    without: Texts = []

    @model_validator(mode="before")
    @classmethod
    def _from_a_folder_alone(cls, given: object) -> object:
        return {"calibration": given} if isinstance(given, str) else given

    def read(self, files: NamedFiles) -> Record:
        """The posterior as plain data, of which a run keeps its own copy."""
        from smo_pyro.inference.uncertainty import Uncertainty  # imports torch
        from smo_pyro.run_folder.calibration import read_calibration

        with within("uncertainty"):
            calibration = read_calibration(files.path(self.calibration))
            return Uncertainty.of(calibration.without(*self.without)).to_record()


def calibration_options(table: CalibrationOptions, files: NamedFiles) -> CalibrationOptions:
    """With its model loaded, and each constant's table turned into a `Setting`."""
    changes: dict[str, Any] = {"constants": dict(table.constants)}
    for name, given in table.constants.items():
        if isinstance(given, dict):
            with within(f"calibration.constants.{name}"):
                changes["constants"][name] = validated(SettingTable, given).setting()
    if isinstance(table.model, str):
        changes["model"] = files.load("calibration.model", table.model)
    return table.replace(**changes)
