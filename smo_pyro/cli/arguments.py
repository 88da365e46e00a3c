"""Gathers the subcommands.

Each is a module with `SUMMARY`, `add_arguments` and `execute`, which returns the text for standard
output. Their imports are late, so that whatever can be refused without torch is refused at once.
"""

from argparse import ArgumentParser, Namespace
from importlib import import_module
from importlib.metadata import version

VERBS = (
    *("run", "sample", "label", "verify", "fit", "calibrate", "suggest"),
    *("ask", "tell", "status", "train", "predict"),
)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="smo-pyro",
        description="Find the process parameters that make a random material's wanted "
        "properties most likely. Every command also runs under mpiexec.",
    )
    parser.add_argument("--version", action="version", version=f"smo-pyro {version('smo-pyro')}")
    subcommands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for verb in VERBS:
        module = import_module(f"smo_pyro.cli.{verb}")
        command = subcommands.add_parser(verb, help=module.SUMMARY, description=module.SUMMARY)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def resumes(arguments: Namespace) -> bool:
    from smo_pyro.labels.label_set import SUFFIXES

    into_a_set = arguments.command == "label" and (arguments.out or "").lower().endswith(SUFFIXES)
    return arguments.command in ("run", "ask", "calibrate") or into_a_set
