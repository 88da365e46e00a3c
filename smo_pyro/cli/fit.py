"""`smo-pyro fit`."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace

from smo_pyro.cli.image_options import add_image_options, image_options
from smo_pyro.cli.shared import count, whole
from smo_pyro.support.errors import InputError

SUMMARY = "write a study file whose process resembles images, or is learnt from trials"
FOR_IMAGES = ("tilted", "max_change", "min_feature")
FOR_SETTINGS = ("solves",)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("images", nargs="*", metavar="IMAGE", help="pictures, arrays, delimited text or folders")
    add("--settings", metavar="TABLE", help="in place of images: a table of files and settings")
    add("--out", required=True, metavar="STUDY", help="the study file whose [process] to write")
    add("--ndim", type=int, choices=(2, 3), default=2, help="3 reads stacks as volumes")
    add("--window", type=count, metavar="PIXELS", help="the side of the process's grid")
    add = parser.add_argument_group("with images").add_argument
    add("--tilted", action=BooleanOptionalAction, help="whether features may lean")
    add("--max-change", type=float, metavar="SHARE", help="how far a design may move, 0 to 1")
    add("--min-feature", type=float, metavar="PIXELS", help="the least mean chord of a phase")
    add = parser.add_argument_group("with --settings").add_argument
    solves = "draws to solve for each trial, if STUDY has [physics] (default 8; 0 for none)"
    add("--solves", type=whole(0, 1024), metavar="N", help=solves)
    add_image_options(parser)


def execute(arguments: Namespace) -> str:
    from smo_pyro.api.fit import fit
    from smo_pyro.api.fit_settings import fit_settings

    learns = arguments.settings is not None
    if learns == bool(arguments.images):
        raise InputError("name either images, or with --settings a table that lists them")
    keys = ("ndim", "window", *FOR_IMAGES, *FOR_SETTINGS)
    given = {key: value for key in keys if (value := getattr(arguments, key)) is not None}
    if misplaced := [key for key in (FOR_IMAGES if learns else FOR_SETTINGS) if key in given]:
        flag = misplaced[0].replace("_", "-")
        raise InputError(f"--{flag} has no meaning {'with' if learns else 'without'} --settings")
    given |= image_options(arguments)
    if learns:
        summary = fit_settings(arguments.settings, arguments.out, **given).summary()
    else:
        summary = fit(arguments.images, arguments.out, **given).summary()
    return f"{summary}\nWrote {arguments.out}\n"
