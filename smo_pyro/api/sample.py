"""Draw microstructures."""

import numpy as np

from smo_pyro.api.sources import check_draws, design_of, resolve
from smo_pyro.design.result import Result
from smo_pyro.design.seeding import seeded
from smo_pyro.design.study import Study
from smo_pyro.files import Location


def sample(source: Result | Study | Location, n: int, *, seed: int = 0) -> np.ndarray:
    """(n, *shape) phase numbers, from a run's design or from a study's starting process."""
    study, design = design_of(resolve(source, only_to_draw=True))
    forward = study.forward_model()
    check_draws(n, forward)
    with seeded(seed, "sample"):
        return forward.draw(design or forward.initial, n).microstructures.numpy()
