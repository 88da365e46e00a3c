"""`smo-pyro ask`."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from smo_pyro.cli.run import add_study_arguments, verdict, whole_study
from smo_pyro.cli.shared import seed

if TYPE_CHECKING:
    from smo_pyro.run_folder.outside import Pending

SUMMARY = "design with labels from outside: leave what is needed next in DIR/pending"


def add_arguments(parser: ArgumentParser) -> None:
    add_study_arguments(parser)
    add_outside_arguments(parser)


def add_outside_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=seed, metavar="N", help="by default the folder's, or else 0")
    add("--skip-missing", action="store_true", help="count missing answers as failures, and go on")


def execute(arguments: Namespace) -> str:
    study = whole_study(arguments.study)
    from smo_pyro.api.ask import ask
    from smo_pyro.run_folder.outside import Pending

    options = {key: getattr(arguments, key) for key in ("seed", "skip_missing", "keep_labels")}
    outcome = ask(study, arguments.out, **options)
    if not isinstance(outcome, Pending):
        return verdict(outcome)
    return how_to_answer(outcome, arguments.out)


def how_to_answer(pending: "Pending", folder: str) -> str:
    from smo_pyro.run_folder.outside import PENDING, TABLE

    table = Path(folder, PENDING, TABLE)
    return (
        f"Waiting for {', '.join(pending.names)} of the {len(pending.ids)} microstructures in "
        f"{table.parent}.\nFill in {table.name} there, then: "
        f"{shlex.join(['smo-pyro', 'tell', folder, str(table)])}\n"
    )
