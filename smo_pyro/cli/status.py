"""`smo-pyro status`."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

SUMMARY = "say where a run stands"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run folder")
    parser.add_argument("--json", action="store_true", help="print JSON in place of a table")


def execute(arguments: Namespace) -> str:
    from smo_pyro.api.status import status

    found = status(arguments.folder)
    return f"{json.dumps(asdict(found)) if arguments.json else found}\n"
