"""Draw microstructures."""

import numpy as np

from smo_pyro.api.sources import check_draws, design_of, resolve
from smo_pyro.design.seeding import seeded
from smo_pyro.design.study import Study
from smo_pyro.run_folder.call_log import CallLog
from smo_pyro.scoring.result import Result
from smo_pyro.support.files import Location


def sample(
    source: Result | Study | Location, n: int, *, seed: int = 0, design: int | None = None
) -> np.ndarray:
    """Microstructures from a run's design, or from a study's starting process.

    Args:
        source: A result or a run folder; or a study or a study file.
        n: How many to draw.
        seed: Fixes the draws.
        design: The number of one design of a front. By default it is the most balanced.

    Returns:
        (n, *shape) phase numbers.
    """
    study, params = design_of(resolve(source, only_to_draw=True), design)
    forward = study.forward_model(CallLog())
    check_draws(n, forward)
    with seeded(seed, "sample"):
        return forward.draw(params or forward.initial, n).microstructures[:n].numpy()
