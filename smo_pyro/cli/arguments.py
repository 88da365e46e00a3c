"""The subcommands and their options."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable
from importlib.metadata import version

from smo_pyro.limits import MAX_LABELS

THRESHOLD = "for grey-scale images: 'otsu', or the value above which the next phase begins"


def _whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise ArgumentTypeError(
                f"{text!r} is not a whole number from {least} up to the limit of {most:,}"
            )
        return int(text)

    return parse


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="smo-pyro",
        description="Find the process parameters that make a random material's wanted "
        "properties most likely. Every command also runs under mpiexec.",
    )
    parser.add_argument("--version", action="version", version=f"smo-pyro {version('smo-pyro')}")
    subcommands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    count, seed = _whole(1, MAX_LABELS), _whole(0, 2**63 - 1)

    def command(name: str, summary: str) -> Callable:
        return subcommands.add_parser(name, help=summary, description=summary).add_argument

    add = command("run", "design a process; the same command resumes")
    add("study", metavar="STUDY", help="a study file")
    add("--out", required=True, metavar="DIR", help="the run folder: new, empty or to resume")
    add("--seed", type=seed, default=0, metavar="N", help="default 0")

    add = command("sample", "draw microstructures from a design or from a study's process")
    add("source", metavar="DIR|STUDY", help="a run folder, or a study file")
    add("-n", type=count, default=1, help="how many; default 1")
    add("--out", required=True, metavar="FILE", help=".npy, .png, .tif or .vtk")
    add("--seed", type=seed, default=0, metavar="N", help="default 0")

    add = command("label", "solve for the properties of images, or make a label set")
    add("study", metavar="STUDY", help="a study file; images need only its [physics]")
    add("files", nargs="*", metavar="FILE", help="pictures, arrays, delimited text or folders")
    add("--json", action="store_true", help="print JSON in place of a table")
    add("--out", metavar="FILE", help=".csv or .json; or a label set, .nc or .h5")
    add("--threshold", metavar="T", help=THRESHOLD)
    add("-n", type=count, help="in place of files, draw N microstructures into the label set")
    add("--fixed-phi", action="store_true", help="draw them at the starting phi, not spread out")
    add("--seed", type=seed, default=0, metavar="N", help="default 0")

    add = command("verify", "score a design again, from fresh solves")
    add("source", metavar="DIR|STUDY", help="a run folder, or a study file for its starting phi")
    add("-n", type=_whole(2, MAX_LABELS), default=1024, help="how many solves; default 1024")
    add("--importance", action="store_true", help="propose from the guide, for rare targets")
    add("--json", action="store_true", help="print JSON in place of a sentence")
    add("--seed", type=seed, metavar="N", help="by default, new microstructures every time")

    add = command("fit", "write a study file whose process resembles images")
    add("images", nargs="+", metavar="IMAGE", help="pictures, arrays, delimited text or folders")
    add("--out", required=True, metavar="STUDY", help="the study file to write")
    add("--threshold", metavar="T", help=THRESHOLD)
    add("--ndim", type=int, choices=(2, 3), default=2, help="3 reads stacks as volumes")
    add("--window", type=count, metavar="PIXELS", help="the side of the process's grid")
    add("--tilted", action=BooleanOptionalAction, help="whether features may lean")
    add("--max-change", type=float, metavar="SHARE", help="how far a design may move, 0 to 1")
    return parser
