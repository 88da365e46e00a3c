"""One round's search for the best design under the current surrogate."""

import math
import statistics
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import torch
from tqdm import tqdm

from smo_pyro.design.by_settings.model import EmulatedModel
from smo_pyro.design.problem import Problem
from smo_pyro.design.search_surrogate import BOLD, MILD, SearchSurrogate
from smo_pyro.design.study import Study
from smo_pyro.emulation.emulator import Emulator
from smo_pyro.inference.em import Fit, run_em
from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.inference.program import open_program
from smo_pyro.surrogate.protocol import Posterior

SCREENED = 32
BRED = 4
BOLD_STARTS = 3  # further ones, and as many rivals are kept
SETTLED_STEPS = 25  # the last of a search, whose bounds tell how much it hopes for
STRIDES = (0.7, 1.3)  # of `steps`, from the known design and from a new one
SCREENING_DRAWS = 8
RANKING_CHUNKS = 2
BELIEF_CHUNKS = 8


@dataclass(frozen=True)
class Search:
    best: Fit
    candidates: list[Design]


def searches_boldly(study: Study) -> bool:
    """With a cheap simulator, a label costs far more than a search.

    That simulator may also rank the optima wrongly, which only labels at each of them can show.
    """
    several = study.inference.starts > 1 and study.objective.designs == 1
    return several and study.cheap is not None


def search(
    problem: Problem,
    posterior: Posterior,
    earlier: Sequence[Design],
    *,
    is_last: bool = False,
) -> Search:
    """EM from the most promising known design, and hopeful EM from the best of many new ones.

    Hope only tells where to label next, so the last search of a run spends its steps on precision.
    """
    study, forward, surrogate = problem.study, problem.forward, posterior.predictive
    settings = study.inference
    is_bold = searches_boldly(study) and not isinstance(surrogate, Emulator)
    if is_last and earlier and settings.starts > 1 and not isinstance(surrogate, Emulator):
        particles = min(2 * settings.particles, max(settings.particles, forward.chunk))
        changes = {"steps": int(1.5 * settings.steps), "step_size": settings.step_size / 2}
        settings = settings.replace(starts=settings.starts // 2, particles=particles, **changes)
    if is_bold:
        settings = settings.replace(starts=settings.starts + BOLD_STARTS)
    if isinstance(forward, EmulatedModel) and isinstance(surrogate, Emulator):
        # Breeding takes the place of the hopeful starts.
        settings = settings.replace(starts=(settings.starts + 1) // 2)
        fresh = problem.backend.starts(problem, posterior, earlier, BRED + settings.starts)
        forward = forward.avoiding_failures(surrogate)
        earlier = [*earlier, *fresh[:BRED]]
        fresh = ranked(forward, fresh, SCREENING_DRAWS, surrogate)
    else:
        fresh = problem.backend.starts(problem, posterior, earlier, settings.starts)
    known = ranked(forward, earlier, _draws(forward, 1), surrogate)
    starts = known[:1]
    if is_bold:  # the most hopeful rival goes on, and in the end all do
        starts += known[1:] if is_last else [d for d in earlier[1:] if d is not known[0]][:1]
    starts = [*starts, *fresh][: settings.starts]
    fits = []
    total = len(starts) * settings.steps
    # The device context slows every torch call, so the CPU goes without.
    device = nullcontext() if settings.device == "cpu" else torch.device(settings.device)
    with tqdm(total=total, desc="optimising", leave=False, disable=None) as progress:
        for index, start in enumerate(starts):
            outlook = surrogate  # an emulator is as wide as the process's scatter already
            if not isinstance(surrogate, Emulator):
                hopeful = index > 0 and not is_last if is_bold else index % 2 == 1
                hope = BOLD if is_bold else MILD
                outlook = SearchSurrogate(forward, start, surrogate, hope if hopeful else None)

            def on_step(outlook: Callable = outlook) -> None:
                if isinstance(outlook, SearchSurrogate):
                    outlook.update()
                progress.update()

            own = settings
            if known and len(starts) > 1:  # a known design has less far to go than a new one
                is_far = index > 0 and not (is_bold and is_last)
                own = settings.replace(steps=math.ceil(settings.steps * STRIDES[is_far]))
            with device, open_program(forward, start, outlook, study.guide, own) as program:
                fits.append(run_em(program, on_step=on_step))
    # The unmoved design competes too, so a round that goes wrong loses nothing.
    unmoved = known[:1] or (starts[:1] if len(starts) > 1 else [])
    entrants = fits + [replace(fits[0], design=design) for design in unmoved]
    designs = [fit.design for fit in entrants]
    order = _ranking(forward, designs, _draws(forward, RANKING_CHUNKS), surrogate)
    best = entrants[order[0]]
    rivals = [fit for fit in fits if fit.bound is not best.bound]
    if is_bold:
        rivals.sort(key=lambda fit: -statistics.fmean(fit.bound[-SETTLED_STEPS:]))
        rivals = rivals[:BOLD_STARTS]
    return Search(best, [fit.design for fit in rivals])


def _draws(forward: ForwardModel, chunks: int) -> int:
    """128 a chunk, and down to a quarter of that for large microstructures."""
    return chunks * min(128, max(32, forward.chunk))


def ranked(
    forward: ForwardModel, designs: Sequence[Design], draws: int, surrogate: Callable
) -> list[Design]:
    return [designs[index] for index in _ranking(forward, designs, draws, surrogate)]


def _ranking(
    forward: ForwardModel, designs: Sequence[Design], draws: int, surrogate: Callable
) -> list[int]:
    """Indices, best first. All designs see the same noise, so small differences show."""
    if len(designs) < 2:
        return list(range(len(designs)))
    merits = []
    state = torch.get_rng_state()
    for design in designs:
        torch.set_rng_state(state)
        merits.append(forward.merit(design, draws, surrogate))
    return sorted(range(len(designs)), key=lambda index: -merits[index])


def believed_score(
    forward: ForwardModel, design: Design, surrogate: Callable, count: int | None = None
) -> float:
    """The score that verification would find if the surrogate were right."""
    return forward.believed(design, count or _draws(forward, BELIEF_CHUNKS), surrogate)
