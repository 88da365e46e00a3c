"""No reading of code sees everything, so one stored label is solved again before any is reused."""

import logging

import numpy as np

from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.labels.workers import label_all
from smo_pyro.physics.external import ExternalSimulator
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.simulator import Simulator, known_inputs
from smo_pyro.support.errors import InputError, RunError

logger = logging.getLogger(__name__)

TOLERANCE = 1e-4  # of a value, or of its column's spread: another CPU, or a spreadsheet's digits
VOUCHED_TOLERANCE = 1e-2
FEWEST_TO_REFUSE, MOST_SOLVES = 3, 8
# In standard deviations of the repeats: near enough to stop early, and too far after the last.
# Normal noise lies beyond the second once in 10,000 times (Student's t, 7 degrees of freedom).
NEAR, FAR = 3.0, 8.4


def needs_recheck(simulator: Simulator) -> bool:
    """Built-in physics is described in full, and an outside simulator cannot be called."""
    return type(simulator) not in (Homogenizer, ExternalSimulator)


def recheck(simulator: Simulator, labels: LabelRecords, place: object, vouched: bool) -> None:
    """Raises InputError if a user's simulator no longer gives the `labels` stored in `place`."""
    labels = labels[labels.solved]
    if not needs_recheck(simulator) or not len(labels):
        return
    # The latest of those with the fewest zeros, which stay zero whatever factor has changed.
    row = len(labels) - 1 - int(np.count_nonzero(labels.values, axis=1)[::-1].argmax())
    stored = labels.values[row]
    allowed = np.maximum(abs(stored), labels.values.std(axis=0))
    allowed *= VOUCHED_TOLERANCE if vouched else TOLERANCE
    fresh = np.empty((0, len(stored)))
    while True:
        try:
            fresh = np.vstack([fresh, _solved(simulator, labels.specimens[[row]])])
        except RunError as error:
            logger.warning("The labels of %s could not be checked, and are kept: %s", place, error)
            return
        last = len(fresh) == MOST_SOLVES
        noise = fresh.std(axis=0, ddof=min(1, len(fresh) - 1))
        off = abs(fresh.mean(axis=0) - stored) > allowed + (FAR if last else NEAR) * noise
        off &= (abs(fresh - stored) > allowed).all(axis=0)
        if not off.any():
            break
        # Noisy counts often repeat by chance.
        repeats = (noise <= allowed / 100) & (fresh[0] % 1 != 0)
        if last or (len(fresh) >= FEWEST_TO_REFUSE and (off & repeats).any()):
            column = int((off if last else off & repeats).argmax())
            raise InputError(
                f"the labels of {place} are stale: solved again with its seed, one gives "
                f"{simulator.outputs[column]} = {fresh[:, column].mean():.6g}, where "
                f"{stored[column]:.6g} is stored. Something that the simulator depends on has "
                "changed; undo that, or label afresh elsewhere. To use them all the same, set "
                "recheck = false in [budget]"
            )
    if len(fresh) == 1:
        logger.info("Solved one stored label of %s again: it agrees", place)
    else:
        logger.info(
            "Solved one stored label of %s again, %d times: it agrees within the noise, which "
            "does not come from its seed",
            place,
            len(fresh),
        )


def _solved(simulator: Simulator, specimen: Specimens) -> np.ndarray:
    labels = label_all(simulator, specimen.with_only(known_inputs(simulator)), progress=False)
    if labels.errors:
        raise RunError(labels.errors[0])
    return labels.values
