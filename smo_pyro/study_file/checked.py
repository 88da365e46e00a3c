"""What reading a study file yields, before torch is needed."""

from typing import Any

from smo_pyro.physics.derived import Derived
from smo_pyro.physics.simulator import Simulator
from smo_pyro.study_file.goals import Samples
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.study_file.process import ProcessTable
from smo_pyro.study_file.schema import Document
from smo_pyro.support.naming import Naming
from smo_pyro.support.plain_data import Record

# The settings that hold a name or a "file.py:name".
PIECES = {"surrogate": ("network",), "inference": ("elbo", "optimizer"), "acquisition": ("rule",)}


class CheckedTables:
    tables: Document
    files: NamedFiles
    process: ProcessTable
    simulator: Any  # a Simulator, or None without [physics]
    derived: Derived | None
    cheap: Simulator | None
    samples: Samples | None
    posterior: Record | None  # the draws that `uncertainty` names
    pixel_size: float | None
    naming: Naming
