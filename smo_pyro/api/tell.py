"""Give a run the labels that it asked for. This imports no torch."""

from collections.abc import Mapping
from pathlib import Path

from smo_pyro.run_folder.answer_table import answers_in_mapping, answers_in_table
from smo_pyro.run_folder.answers import Answers, open_answers, refuse
from smo_pyro.run_folder.manifest import read_manifest
from smo_pyro.run_folder.status import Status, read_status
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location


def tell(
    folder: Location,
    answers: Location | Mapping[str, object],
    *,
    replace: bool = False,
    confirm: bool = False,
) -> Status:
    """Store answers to what `ask` asked: any of them, in any order, and as often as you like.

    Args:
        folder: The run folder.
        answers: A .csv or .xlsx table with the columns of pending/labels.csv. Or a mapping from
            ids to results, each a mapping from names to numbers, or the numbers in the order of
            `Pending.names`. None or NaN marks a failure.
        replace: Let an answer correct an earlier one that differs.
        confirm: Take these answers as right, though they lie far from all others. Otherwise such
            a value is named in a warning, and left out.

    Returns:
        Where the run stands.

    Raises:
        InputError: Names each unknown id and each conflict. All other answers are stored.
    """
    path = Path(folder)
    manifest = read_manifest(path, any_kind=True)
    if not (columns := Answers(path).columns):
        raise InputError(f"the run in {path} has asked for nothing; begin with `ask`")
    if isinstance(answers, Mapping):
        given, faults = answers_in_mapping(answers, columns)
    else:
        given, faults = answers_in_table(Path(answers), columns, manifest.units)
    if not given and not faults and not isinstance(answers, Mapping):
        raise InputError(f"{answers} holds no answers; fill in its columns and save it")
    with open_answers(path) as stored:
        refused = stored.tell(given, replace=replace, confirm=confirm)
        ids = {answer.id for answer in given}
        stored.warn_of_doubts(ids)
        stored.warn_of_other_units(ids)
    refuse([*faults, *refused], len(given) - len(refused))
    return read_status(path)
