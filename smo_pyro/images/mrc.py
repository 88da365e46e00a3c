"""MRC files, as electron tomography and IMOD save them."""

import warnings
from pathlib import Path

import numpy as np

from smo_pyro.images.axes import arrange
from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan
from smo_pyro.images.sizes import check_total
from smo_pyro.images.spacing import Spacing, spacing_of

_IMOD_STAMP = 1146047817
_IMOD_FIELDS = 152  # where the stamp and the flags stand in the header


def read_mrc(path: Path, reading: Reading) -> list[Scan]:
    """Mapped, not loaded, unless it is compressed."""
    import mrcfile

    # Older programs leave out the file's identifier, of which mrcfile only warns.
    with warnings.catch_warnings(action="ignore"):
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header = file.header
        opener = mrcfile.mmap
        if path.suffix.lower() == ".gz":
            check_total(str(path), int(header.nx) * int(header.ny) * int(header.nz))
            opener = mrcfile.open
        with opener(path, permissive=True) as file:
            if file.data is None:
                raise ValueError("its header is damaged, or its data are cut short")
            array = file.data
            if isinstance(array, np.memmap):  # mrcfile closes its own map
                array = np.memmap(path, array.dtype, "r", array.offset, array.shape)
    if array.dtype == np.int8 and _bytes_are_unsigned(header):
        array = array.view(np.uint8)
    return [arrange(str(path), array, reading, _axes(header, array.ndim), _spacing(header))]


def _axes(header: np.recarray, ndim: int) -> str:
    """The header says along which axis the sections, the rows and the columns run."""
    order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    if sorted(order) != [1, 2, 3] or (ndim == 2 and order[0] != 3):
        order = [3, 2, 1]
    return ("n" + "".join("xyz"[axis - 1] for axis in order))[-ndim:]


def _spacing(header: np.recarray) -> Spacing | None:
    sizes = [float(header.cella[axis]) / max(1, int(header[f"m{axis}"])) for axis in "xyz"]
    if np.allclose(sizes, 1):  # programs write 1 angstrom when they know no size
        return None
    return spacing_of(sizes, "angstrom")


def _bytes_are_unsigned(header: np.recarray) -> bool:
    """The standard has them signed, but IMOD and older programs store 0 to 255."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_FIELDS)
    if stamp == _IMOD_STAMP:
        return not flags & 1
    return bool(header.dmax > 127)
