"""One round's search for the best design under the current surrogate."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import torch
from tqdm import tqdm

from smo_pyro.design.study import Study
from smo_pyro.inference.chain import Chain, Design
from smo_pyro.inference.em import Fit, run_em
from smo_pyro.inference.program import open_program
from smo_pyro.surrogate.prediction import Prediction

SHARPEST = 0.2  # widens the scatter that the search sees by at most 2 %
SCREENED = 48
SCREENING_DRAWS = 8
RANKING_CHUNKS = 4
BELIEF_CHUNKS = 16


@dataclass(frozen=True)
class Search:
    best: Fit
    rivals: list[Design]


def search(study: Study, chain: Chain, surrogate: Callable, earlier: Sequence[Design]) -> Search:
    """Run EM from the designs of the last round, best first, and from the best of many new ones."""
    settings = study.inference
    if settings.starts == 1:
        starts = list(earlier[:1]) or [chain.initial]
    else:
        starts = list(earlier[: settings.starts - 1])
        fresh = [chain.initial, *chain.random_designs(max(SCREENED, settings.starts))]
        order = _ranking(chain, fresh, SCREENING_DRAWS, surrogate)
        starts += [fresh[index] for index in order[: settings.starts - len(starts)]]
    fits = []
    total = len(starts) * settings.steps
    with tqdm(total=total, desc="optimising", leave=False, disable=None) as progress:
        for start in starts:
            smooth = smoothed(chain, start, surrogate)
            with (
                _on_device(settings.device),
                open_program(chain, start, smooth, study.guide, settings) as program,
            ):
                fits.append(run_em(program, on_step=progress.update))
    # The unmoved design competes too, so a round that goes wrong loses nothing.
    unmoved = [replace(fits[0], design=earlier[0])] if earlier else []
    entrants = fits + unmoved
    order = _ranking(
        chain, [fit.design for fit in entrants], _draws(chain, RANKING_CHUNKS), surrogate
    )
    best = entrants[order[0]]
    rivals = [fits[i].design for i in order if i < len(fits) and fits[i].bound is not best.bound]
    return Search(best, rivals)


def smoothed(chain: Chain, design: Design, surrogate: Callable) -> Callable:
    """The surrogate, never much sharper than the design's own scatter.

    A nearly exact one would give a gradient only for the rare draws on a box's very edge.
    """
    images = chain.draw(design, _draws(chain, 1)).microstructures
    with torch.no_grad():
        predictions = [surrogate(chunk.float()) for chunk in images.split(chain.chunk)]
    if not isinstance(predictions[0], Prediction):
        return surrogate
    floor = SHARPEST * torch.cat([p.mean for p in predictions]).double().std(0)
    return lambda microstructures: surrogate(microstructures).at_least(floor)


def _draws(chain: Chain, chunks: int) -> int:
    """128 a chunk, and down to a quarter of that for large microstructures."""
    return chunks * min(128, max(32, chain.chunk))


def _on_device(device: str) -> AbstractContextManager:
    # The device context slows every torch call, so the CPU goes without.
    return nullcontext() if device == "cpu" else torch.device(device)


def _ranking(chain: Chain, designs: list[Design], draws: int, surrogate: Callable) -> list[int]:
    """Indices, best first. All designs see the same noise, so small differences show."""
    merits = []
    state = torch.get_rng_state()
    for design in designs:
        torch.set_rng_state(state)
        merits.append(chain.merit(design, draws, surrogate))
    return sorted(range(len(designs)), key=lambda index: -merits[index])


def believed_score(chain: Chain, design: Design, surrogate: Callable) -> float:
    """The score that verification would find if the surrogate were right."""
    beliefs = list(chain.beliefs(design, _draws(chain, BELIEF_CHUNKS), surrogate))
    outcomes = [belief.outcome.sample((2,)).flatten(0, 1) for belief in beliefs]
    return chain.objective.score(torch.cat(outcomes).cpu()).value
