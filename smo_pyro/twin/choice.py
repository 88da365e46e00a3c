"""Which family a material gets, and with what settings."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from smo_pyro.process.verdict import Estimate
from smo_pyro.twin import bulk
from smo_pyro.twin.candidates import PROCESSES, candidates
from smo_pyro.twin.comparison import Bench, Findings, Twin, compared, drawer
from smo_pyro.twin.designable import designable
from smo_pyro.twin.material import LARGEST_SIDE, MOST_PHASES, WINDOW, common_sides
from smo_pyro.twin.physics import STUDY_TOLERANCE, Physics
from smo_pyro.twin.race import Contender, Pins, Round, race
from smo_pyro.twin.spectral_twin import SpectralChoices, SpectralTwin, fit_spectral
from smo_pyro.twin.target import Draw, Target

logger = logging.getLogger(__name__)

SPECTRAL = "spectral"
TUNING = Round((0.2, 0.3, 0.5, 0.6, 0.7), 6, {2: 256, 3: 48}, True, 0, math.inf)
MOST_TUNED = 2
TUNED_TO = 0.04  # the relative error in a property at which it weighs as all the shapes do
WILDEST = 3.0  # the relative error at which a draw, such as a blocked one, is cut off
CHOOSING, JUDGING = 1, 2  # seeds: a verdict rests on other draws than the choice did


class Choice(NamedTuple):
    family: str
    process: Twin
    findings: Findings
    faults: Sequence[str] = ()  # of the spectral process
    two_point_misfit: float | None = None  # likewise
    contender: Contender | None = None  # of another family
    rivals: Sequence[Contender] = ()  # all that reached the end, this one included
    bulk: Mapping[str, Estimate] = {}


class Wishes(NamedTuple):
    """What the user asks of a fit."""

    family: str | None = None
    window: int | None = None
    spectral: SpectralChoices = SpectralChoices()
    measured: bulk.Measured | None = None
    seed: int = 0


def choose_for_pictures(bench: Bench, wishes: Wishes) -> Choice:
    """The spectral process if it passes, or else the family that comes nearest."""
    material, spectral = bench.material, None
    if wishes.family in (None, SPECTRAL):
        spectral = _spectral(bench, fit_spectral(material, wishes.window, wishes.spectral), wishes)
        if spectral.findings.passes or wishes.family or material.phases > MOST_PHASES:
            return spectral
        for fault in spectral.faults:
            logger.warning("%s", fault)
        logger.info("The spectral process does not behave like the pictures; trying other families")
    finalists = _finalists(bench, wishes)
    best = _nearest_family(finalists, bench, wishes)
    if spectral is not None and spectral.findings.error < best.findings.error:
        return spectral
    assert best.contender is not None
    return _judged(best.contender, bench, wishes, JUDGING)._replace(rivals=finalists)


def _nearest_family(finalists: Sequence[Contender], bench: Bench, wishes: Wishes) -> Choice:
    """The best match of shapes whose properties agree; or else the nearest, tuned on them."""
    choices = []
    for contender in finalists:
        choices.append(_judged(contender, bench, wishes, CHOOSING))
        if choices[-1].findings.agrees:
            return choices[-1]
    choices.sort(key=lambda one: one.findings.error)
    if not bench.is_quick():
        return choices[0]
    for choice in choices[:MOST_TUNED]:
        assert choice.contender is not None
        tuned = choice.contender.copy()
        tuned.run(TUNING, _pins_to_pictures(bench, choice.findings))
        choices.append(_judged(tuned, bench, wishes, CHOOSING))
        if choices[-1].findings.passes:
            break
    return min(choices, key=lambda one: one.findings.error)


def choose_for_sections(bench: Bench, in_3d: Physics, draws: int, wishes: Wishes) -> Choice:
    """The family whose sections match best, tuned to any measured bulk property."""
    material, measured = bench.material, wishes.measured
    if wishes.family == SPECTRAL or material.phases > MOST_PHASES:
        twin = fit_spectral(material, wishes.window or WINDOW, wishes.spectral)
        return _spectral(bench, twin, wishes)
    finalists = _finalists(bench, wishes)
    alike, shape = equally_good(finalists), _shape(bench, wishes)
    if measured is not None:
        solved_shape = tuple(min(side, bulk.LARGEST_SIDE) for side in shape)
        errors = dict.fromkeys(measured.values, TUNED_TO)
        for contender in finalists[:MOST_TUNED]:
            contender.run(TUNING, _pins(measured.solve, solved_shape, measured.values, errors))
        alike = equally_good(finalists[:MOST_TUNED])
    choice = _judged(alike[0], bench, wishes, JUDGING)._replace(rivals=finalists)
    if measured is not None:
        choice = _with_measured(choice, measured, solved_shape)
    if not draws:
        return choice
    return choice._replace(bulk=bulk.estimates(alike, in_3d, shape, draws, measured is not None))


def _finalists(bench: Bench, wishes: Wishes) -> list[Contender]:
    families = [wishes.family] if wishes.family else list(PROCESSES)
    return race(candidates(bench.material, families), Target(bench.material), wishes.seed)


def equally_good(contenders: Sequence[Contender]) -> list[Contender]:
    """The best first. A misfit is itself uncertain by a share, and by a little at the least."""
    ranked = sorted(contenders, key=lambda one: one.misfit)
    return [one for one in ranked if one.misfit**2 <= 1.5 * ranked[0].misfit ** 2 + 0.25]


def _spectral(bench: Bench, twin: SpectralTwin, wishes: Wishes) -> Choice:
    findings = bench.compare(drawer(twin.process), JUDGING + wishes.seed)
    return Choice(SPECTRAL, twin.process, findings, twin.faults, twin.misfit)


def _judged(contender: Contender, bench: Bench, wishes: Wishes, seed: int) -> Choice:
    candidate = contender.candidate
    process = designable(candidate, contender.settings, bench.material, _shape(bench, wishes))
    findings = bench.compare(drawer(process), seed + wishes.seed)
    return Choice(candidate.family, process, findings, contender=contender)


def _shape(bench: Bench, wishes: Wishes) -> tuple[int, ...]:
    material = bench.material
    if wishes.window or material.is_cut:
        return (wishes.window or WINDOW,) * material.ndim
    sides = common_sides(picture.image for picture in material.pictures if picture.scale == 1)
    return tuple(min(side, LARGEST_SIDE[material.ndim]) for side in sides)


def _pins_to_pictures(bench: Bench, findings: Findings) -> Pins:
    """Each property pulls the less, the more it is left to chance."""
    real = {name: findings.properties[name].real for name in findings.chance}
    errors = {name: math.hypot(TUNED_TO, chance / 4) for name, chance in findings.chance.items()}
    return _pins(bench.physics.solve, bench.real.images["xy"].shape[1:], real, errors)


def _pins(
    solve: Callable[[np.ndarray], Mapping[str, np.ndarray]],
    shape: tuple[int, ...],
    wanted: Mapping[str, float],
    errors: Mapping[str, float],
) -> Pins:
    def pins(draw: Draw) -> np.ndarray:
        found, relative = solve(draw(shape, 1.0)[None]), np.zeros(max(len(wanted), 1))
        for index, (name, value) in enumerate(wanted.items()):
            # Not a logarithm, since it is the mean over the draws that is to be met.
            error = np.nan_to_num((found[name][0] - value) / max(abs(value), 1e-300))
            relative[index] = np.clip(error, -WILDEST, WILDEST) / errors[name]
        return relative

    return pins


def _with_measured(choice: Choice, measured: bulk.Measured, shape: tuple[int, ...]) -> Choice:
    """The measured values join the comparison, as exact ones."""
    draw = drawer(choice.process)
    found = measured.solve(np.stack([draw(shape, seed) for seed in range(8)]))
    properties = dict(choice.findings.properties)
    for name, value in measured.values.items():
        values = found[name][np.isfinite(found[name])]
        one, _ = compared([(np.full(10**4, value), values)], STUDY_TOLERANCE)
        properties[name] = one.model_copy(update={"real": value, "real_interval": (value, value)})
    return choice._replace(findings=choice.findings._replace(properties=properties))
