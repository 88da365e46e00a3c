"""[process] with kind = "trials" -> a lab's campaign."""

import logging
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from smo_pyro.study_file.settings_table import SettingsTable, with_setting_tables
from smo_pyro.study_file.syntax import validated
from smo_pyro.study_file.table import Table, Whole

logger = logging.getLogger(__name__)

Side = Annotated[Whole, Field(ge=1)]


class TrialsKeys(SettingsTable):
    """A lab's process, known only by its table of trials. It serves `suggest`.

    Args:
        table: The file that has a row for each specimen.
        shape: The pixels of one specimen. Larger pictures are cut into windows of this size.
        phases: How many phases the pictures have.
    """

    table: str
    shape: Annotated[list[Side], Field(min_length=2, max_length=3)] | None = None
    phases: Annotated[Whole, Field(ge=2, le=256)] | None = None


class _Document(Table):
    process: TrialsKeys


def trials_keys(arguments: Mapping[str, Any]) -> TrialsKeys:
    keys = validated(_Document, {"process": with_setting_tables(arguments)}).process
    for name in keys.scatter:
        logger.warning("The scatter of %s is not used: the trials show what it does", name)
    return keys
