"""`smo-pyro sample`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from smo_pyro.cli.shared import count, opened, seed, whole
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import prepare_output

SUMMARY = "draw microstructures from a design or from a study's process"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="DIR|STUDY", help="a run folder, or a study file")
    add("-n", type=count, default=1, help="how many; default 1")
    add(
        "--out",
        required=True,
        metavar="FILE",
        help=".npy, .png, .tif, .vtk, .stl, .inp (Abaqus) or .vti (DAMASK)",
    )
    add(
        "--solid",
        type=_phases,
        metavar="P,Q",
        help="the phases inside an .stl (default all but 0), or meshed in an .inp (default all)",
    )
    add("--design", type=whole(0, 63), metavar="K", help="which design of a front")
    add("--seed", type=seed, default=0, metavar="N", help="default 0")


def execute(arguments: Namespace) -> str:
    from smo_pyro.images import check_writable, write_images
    from smo_pyro.images.stl import write_surfaces

    out, solid = arguments.out, arguments.solid
    suffix = Path(out).suffix.lower()
    if suffix != ".stl":
        try:
            check_writable(out)
        except InputError as error:
            raise InputError(f"{error}, .stl") from None
    if solid and suffix not in (".stl", ".inp"):
        raise InputError("--solid has a meaning only for an .stl or an .inp file; remove it")
    source = opened(arguments.source, only_to_draw=True)
    study = getattr(source, "study", source)
    if solid and max(solid) >= study.phases:
        raise InputError(f"--solid holds {max(solid)}, but the phases are 0 to {study.phases - 1}")
    prepare_output(out)
    from smo_pyro.api.sample import sample

    images = sample(source, arguments.n, seed=arguments.seed, design=arguments.design)
    size = study.naming.pixel_size or 1.0
    scale = f"with pixels of size {size:g} {study.naming.length_unit}".strip()
    if suffix == ".stl":
        solid = solid or list(range(1, study.phases))
        files = write_surfaces(out, images, solid, size)
        inside = " and ".join(map(str, solid))
        return f"Wrote {_span(files)}: the surface of phase {inside}, {scale}\n"
    files = write_images(out, images, study.phases, pixel_size=size, solid=solid)
    if suffix in (".inp", ".vti", ".vtk"):
        return f"Wrote {_span(files)}, {scale}\n"
    return f"Wrote {_span(files)}\n"


def _phases(text: str) -> list[int]:
    return sorted({whole(0, 255)(part.strip()) for part in text.split(",")})


def _span(files: list[Path]) -> str:
    return f"{files[0]} to {files[-1]}" if len(files) > 1 else str(files[0])
