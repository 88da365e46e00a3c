"""`smo-pyro fit`."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace

from smo_pyro.cli.image_options import add_image_options, image_options
from smo_pyro.cli.shared import count, seed, whole
from smo_pyro.support.errors import InputError

SUMMARY = "write a study file whose process behaves like images, or is learnt from trials"
FOR_BOTH = ("ndim", "window", "family", "sections", "solves")
FOR_IMAGES = ("tilted", "max_change", "min_feature", "planes", "pixel_sizes", "bulk", "seed")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("images", nargs="*", metavar="IMAGE", help="pictures, arrays, delimited text or folders")
    add("--settings", metavar="TABLE", help="in place of images: a table of files and settings")
    add("--out", required=True, metavar="STUDY", help="the study file whose [process] to write")
    add("--ndim", type=int, choices=(2, 3), default=2, help="3 reads stacks as volumes")
    add("--sections", action="store_true", help="make a 3-D process from 2-D sections")
    add("--window", type=count, metavar="PIXELS", help="the side of the process's grid")
    add("--family", metavar="NAME", help="spectral, gaussian, packing or grains; default: the best")
    solves = "about how many pictures and draws to solve for the verdict (default 8; 0 for none)"
    add("--solves", type=whole(0, 1024), metavar="N", help=solves)
    add("--json", action="store_true", help="print the verdict as JSON")
    add = parser.add_argument_group("with images").add_argument
    add("--planes", metavar="LIST", help="for each IMAGE, the axes across and down it, as xy,xz")
    add("--pixel-sizes", metavar="LIST", help="for each IMAGE, its pixel's size, as 1um,250nm")
    bulk = "a measured 3-D property for sections to meet, as tortuosity_z=2.1; may be repeated"
    add("--bulk", type=_measurement, action="append", metavar="NAME=VALUE", help=bulk)
    add("--seed", type=seed, metavar="S", help="of the fit's random draws (default 0)")
    add = parser.add_argument_group("of the spectral family, which they choose").add_argument
    add("--tilted", action=BooleanOptionalAction, help="whether features may lean")
    add("--max-change", type=float, metavar="SHARE", help="how far a design may move, 0 to 1")
    add("--min-feature", type=float, metavar="PIXELS", help="the least mean chord of a phase")
    add_image_options(parser)


def _measurement(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not like tortuosity_z=2.1") from None


def execute(arguments: Namespace) -> str:
    from smo_pyro.api.fit import Fit, fit
    from smo_pyro.api.fit_result import page_of
    from smo_pyro.api.fit_settings import SettingsFit, fit_settings

    learns = arguments.settings is not None
    if learns == bool(arguments.images):
        raise InputError("name either images, or with --settings a table that lists them")
    given = {key: getattr(arguments, key) for key in (*FOR_BOTH, *FOR_IMAGES)}
    given = {key: value for key, value in given.items() if value is not None}
    if learns and (misplaced := [key for key in FOR_IMAGES if key in given]):
        raise InputError(f"--{misplaced[0].replace('_', '-')} has no meaning with --settings")
    if "bulk" in given:
        given["bulk"] = dict(given["bulk"])
    given |= image_options(arguments)
    found: Fit | SettingsFit
    if learns:
        found = fit_settings(arguments.settings, arguments.out, **given)
    else:
        found = fit(arguments.images, arguments.out, **given)
    if arguments.json:
        return found.to_json()
    return f"{found.summary()}\nSee {page_of(arguments.out)}\nWrote {arguments.out}\n"
