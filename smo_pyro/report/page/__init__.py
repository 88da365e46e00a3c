"""What all pages share: each is one HTML file that needs no network and runs no script.

A page's template lies in `smo_pyro/report`, extends page/base.html and imports page/parts.html.
"""

import base64
from functools import cache
from os import PathLike

import jinja2
from matplotlib.figure import Figure

from smo_pyro.report.figures.style import as_png, phase_key
from smo_pyro.report.page.pictures import Picture, picture_of
from smo_pyro.support.files import atomic_write

__all__ = ["Picture", "phase_key", "picture_of", "write_page"]

SCREEN_DPI = 92


def write_page(template: str, path: str | PathLike[str], **values: object) -> None:
    """Every value is escaped, so a user's text stays text."""
    page = _environment().get_template(template).render(values)
    with atomic_write(path) as temporary:
        temporary.write_bytes(page.encode(errors="backslashreplace"))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("smo_pyro.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(data_url=_data_url, as_png=as_png, screen_width=_screen_width)
    return environment


def _data_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _screen_width(figure: Figure) -> int:
    return round(SCREEN_DPI * figure.get_figwidth())
