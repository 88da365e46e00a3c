"""`smo-pyro fit`."""

from argparse import Namespace
from contextlib import suppress
from typing import TYPE_CHECKING

from smo_pyro.errors import InputError
from smo_pyro.files import prepare_output, read_text
from smo_pyro.study_file.syntax import parse_toml

if TYPE_CHECKING:
    pass


from argparse import ArgumentParser, BooleanOptionalAction

from smo_pyro.cli.image_options import THRESHOLD
from smo_pyro.cli.shared import count

SUMMARY = "write a study file whose process resembles images"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("images", nargs="+", metavar="IMAGE", help="pictures, arrays, delimited text or folders")
    add("--out", required=True, metavar="STUDY", help="the study file to write")
    add("--threshold", metavar="T", help=THRESHOLD)
    add("--ndim", type=int, choices=(2, 3), default=2, help="3 reads stacks as volumes")
    add("--window", type=count, metavar="PIXELS", help="the side of the process's grid")
    add("--tilted", action=BooleanOptionalAction, help="whether features may lean")
    add("--max-change", type=float, metavar="SHARE", help="how far a design may move, 0 to 1")


def execute(arguments: Namespace) -> str:
    from smo_pyro.api.fit import fit

    out, tables = prepare_output(arguments.out, inputs=arguments.images), set[str]()
    with suppress(InputError):
        tables = set(parse_toml(read_text(out))) - {"process"}
    if tables:
        raise InputError(f"{out} holds [{min(tables)}], which would be lost; write to another file")
    keys = ("ndim", "threshold", "window", "tilted", "max_change")
    result = fit(arguments.images, out, **{key: getattr(arguments, key) for key in keys})
    return f"{result.summary()}\nWrote {out}\n"
