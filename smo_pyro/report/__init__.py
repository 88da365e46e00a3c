"""What a run leaves to look at: figures, an HTML report and draws for ArviZ."""

from os import PathLike
from pathlib import Path

from smo_pyro.report import figures
from smo_pyro.report.draws import to_datatree
from smo_pyro.report.figures.style import as_png
from smo_pyro.report.html import write_report
from smo_pyro.scoring.result import Result
from smo_pyro.support.files import atomic_write

__all__ = ["figures", "to_datatree", "write_outputs", "write_report"]


def write_outputs(result: Result, folder: str | PathLike[str]) -> None:
    """Write report.html, overview.png and draws.nc, each whole or not at all.

    Args:
        result: A finished run.
        folder: An existing folder.
    """
    folder = Path(folder)
    write_report(result, folder / "report.html")
    with atomic_write(folder / "overview.png") as temporary:
        temporary.write_bytes(as_png(figures.overview(result)))
    with atomic_write(folder / "draws.nc") as temporary:
        temporary.write_bytes(to_datatree(result).to_netcdf(engine="h5netcdf"))
