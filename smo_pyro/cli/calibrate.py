"""`smo-pyro calibrate`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from smo_pyro.cli.ask import add_outside_arguments, how_to_answer
from smo_pyro.cli.run import add_study_arguments
from smo_pyro.study_file import read_study

SUMMARY = "infer settings and constants from measured specimens; the same command resumes"


def add_arguments(parser: ArgumentParser) -> None:
    add_study_arguments(parser)
    add = parser.add_argument
    add("measured", metavar="MEASURED", help="a table: a row a specimen, and a column a property")
    add("--ask", action="store_true", help="leave the solves in DIR/pending, for `tell`")
    add_outside_arguments(parser)


def execute(arguments: Namespace) -> str:
    study = read_study(arguments.study).build(to_calibrate=True)
    from smo_pyro.api.calibrate import calibrate
    from smo_pyro.run_folder.outside import Pending

    keys = ("seed", "ask", "skip_missing", "keep_labels")
    options = {key: getattr(arguments, key) for key in keys}
    outcome = calibrate(study, arguments.measured, arguments.out, **options)
    if isinstance(outcome, Pending):
        return how_to_answer(outcome, arguments.out)
    folder = Path(arguments.out)
    return f"{outcome}\nSee {folder / 'draws.nc'} and {folder / 'result.json'}.\n"
