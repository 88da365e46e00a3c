"""`smo-pyro tell`."""

from argparse import ArgumentParser, Namespace

SUMMARY = "give a run the labels that `ask` asked for"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="the run folder")
    add("table", metavar="FILE.csv", help="any rows of DIR/pending/labels.csv, filled in")
    add("--replace", action="store_true", help="correct earlier answers that differ")
    add("--confirm", action="store_true", help="use values that lie far from all others")


def execute(arguments: Namespace) -> str:
    from smo_pyro.api.tell import tell

    options = {"replace": arguments.replace, "confirm": arguments.confirm}
    return f"{tell(arguments.folder, arguments.table, **options)}\n"
