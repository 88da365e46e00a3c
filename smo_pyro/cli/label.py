"""`smo-pyro label`."""

from argparse import ArgumentParser, Namespace

from smo_pyro.cli.image_options import add_image_options, image_options
from smo_pyro.cli.shared import count, seed
from smo_pyro.support.errors import InputError

SUMMARY = "solve for the properties of images, or make a label set"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help="a study file; images need only its [physics]")
    add("files", nargs="*", metavar="FILE", help="pictures, volumes, arrays, text or folders")
    add("--json", action="store_true", help="print JSON in place of a table")
    add("--out", metavar="FILE", help=".csv or .json; or a label set, .nc or .h5")
    add("-n", type=count, help="in place of files, draw N microstructures into the label set")
    add("--fixed-phi", action="store_true", help="draw them at the starting phi, not spread out")
    add("--keep-labels", action="store_true", help="a change to your own code leaves them true")
    add("--seed", type=seed, default=0, metavar="N", help="default 0")
    add_image_options(parser)


def execute(arguments: Namespace) -> str:
    from smo_pyro.api.label import label
    from smo_pyro.api.make_label_set import make_label_set

    study, out, seed = arguments.study, arguments.out, arguments.seed
    keep, options = arguments.keep_labels, image_options(arguments)
    if bool(arguments.files) == (arguments.n is not None):
        raise InputError("give either image files, or -n N to draw microstructures")
    if arguments.files:
        if arguments.fixed_phi:
            raise InputError("--fixed-phi is for drawing with -n; leave it out for image files")
        labels = label(study, arguments.files, out, seed=seed, keep_labels=keep, **options)
        return labels.to_json() if arguments.json else labels.to_text()
    if out is None or arguments.json or options:
        raise InputError(
            "-n makes a label set: give --out FILE.nc, without --json or image options"
        )
    make_label_set(
        study, arguments.n, out, seed=seed, fixed_phi=arguments.fixed_phi, keep_labels=keep
    )
    return f"Wrote {out}\n"
