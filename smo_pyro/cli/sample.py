"""`smo-pyro sample`."""

from argparse import Namespace
from typing import TYPE_CHECKING

from smo_pyro.files import prepare_output

if TYPE_CHECKING:
    pass


from argparse import ArgumentParser

from smo_pyro.cli.shared import count, opened, seed

SUMMARY = "draw microstructures from a design or from a study's process"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="DIR|STUDY", help="a run folder, or a study file")
    add("-n", type=count, default=1, help="how many; default 1")
    add("--out", required=True, metavar="FILE", help=".npy, .png, .tif or .vtk")
    add("--seed", type=seed, default=0, metavar="N", help="default 0")


def execute(arguments: Namespace) -> str:
    from smo_pyro.images import check_writable, write_images

    check_writable(arguments.out)
    source = opened(arguments.source, only_to_draw=True)
    prepare_output(arguments.out)
    from smo_pyro.api.sample import sample

    images = sample(source, arguments.n, seed=arguments.seed)
    first, *others = write_images(arguments.out, images, getattr(source, "study", source).phases)
    return f"Wrote {first}{f' to {others[-1]}' if others else ''}\n"
