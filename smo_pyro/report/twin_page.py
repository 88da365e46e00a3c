"""The page that sets a real material beside its twin."""

from collections.abc import Sequence

import numpy as np

from smo_pyro.process.verdict import Verdict
from smo_pyro.report.page import phase_key, picture_of, write_page
from smo_pyro.support.files import Location
from smo_pyro.support.naming import Naming

type Row = tuple[str, Sequence[np.ndarray]]
"""A heading, and the microstructures under it."""

ACROSS = 4


def write_twin_page(
    path: Location, verdict: Verdict, rows: Sequence[Row], remarks: Sequence[str], naming: Naming
) -> None:
    """`remarks` are sentences on how the twin was fitted."""
    phases = max(2, *(int(image.max()) + 1 for _, images in rows for image in images))
    pictures = [
        (heading, [picture_of(image, phases, naming) for image in images[:ACROSS]])
        for heading, images in rows
    ]
    key = phase_key(phases, naming)
    write_page("twin.html", path, verdict=verdict, pictures=pictures, key=key, remarks=remarks)
