"""Active learning as two pure steps. Whoever calls them decides where labels come from.

    while not is_finished(study, state):
        batch = ask(study, forward, state)
        state = tell(study, forward, state, batch, labels_of(batch.specimens), cheap_labels)

Each stage has a random stream of its own, so a step gives the same answer whenever it is taken.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pyro

from smo_pyro.design.by_settings.model import EmulatedModel
from smo_pyro.design.by_settings.proposal import called_batch, is_spent
from smo_pyro.design.cheap import CHEAP, CheapLabels, solves_a_round
from smo_pyro.design.dataset import Batch
from smo_pyro.design.front import search_front
from smo_pyro.design.learning import teachers, trained_surrogate
from smo_pyro.design.proposal import active_batch, initial_batch, spare_specimens
from smo_pyro.design.schedule import has_settled, round_size
from smo_pyro.design.search import Search, believed_score, search
from smo_pyro.design.seeding import label_seeds, seeded
from smo_pyro.design.state import Round, RoundState, State
from smo_pyro.design.study import Study
from smo_pyro.emulation.emulator import fitted_emulator
from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.objectives.front import Front
from smo_pyro.surrogate.networks import roughly
from smo_pyro.surrogate.protocol import Predictor

INHERITED_SEARCHES = 3  # stand in for the rounds in which a fresh run refines its design
OUTNUMBERED = 1.5  # labels for each solve of the helpers, from which on a round does without them


def is_finished(study: Study, state: State) -> bool:
    spent = bool(state.rounds) and state.bought >= study.budget.labels
    if state.calls:
        spent = is_spent(study.budget, state)
    return spent or has_settled(study.budget, state.rounds)


def ask(study: Study, forward: ForwardModel, state: State, size: int | None = None) -> Batch:
    """The next round's specimens: `size` of them, or as many as the schedule says."""
    simulators = teachers(study, forward, state)
    spare = max((solves_a_round(study, key, forward.shape) for key in simulators), default=0)
    with seeded(state.seed, "acquisition", len(state.rounds)):
        if isinstance(forward, EmulatedModel):
            batch = called_batch(study, forward, state, size)
            assert batch.calls is not None
            # No call is made for the cheap simulators alone.
            made = Specimens.joined([batch.calls.spare, batch.specimens])[:spare]
            return replace(batch, spare=replace(made, seeds=label_seeds(len(made))))
        if size is None:
            size = round_size(study.budget, state.bought, is_first=not state.rounds)
        if state.latest is None:
            varied = bool(simulators) and study.acquisition.rule != "random"
            batch = initial_batch(forward, size, varied=varied)
        else:
            is_last = state.bought + size >= study.budget.labels
            batch = active_batch(study, forward, state.latest, size, is_last=is_last)
            if CHEAP not in simulators and size > OUTNUMBERED * spare:
                return batch
        return replace(batch, spare=spare_specimens(study, forward, state.latest, spare))


def tell(
    study: Study,
    forward: ForwardModel,
    state: State,
    batch: Batch,
    labels: LabelRecords,
    cheap: CheapLabels,
) -> State:
    """The state after learning from a batch's labels, and searching for a better design.

    `cheap` holds what each of the `teachers` gives for `batch.spare`.
    """
    state = state.with_labels(batch, labels, cheap)
    latest, index, seconds = state.latest, len(state.rounds), dict[str, float]()
    with timed(seconds, "training"), seeded(state.seed, "training", index):
        surrogate = trained_surrogate(study, forward, state)
        emulator = None
        if state.calls:
            columns = dict(zip(study.names, study.columns, strict=True))
            emulator = fitted_emulator(state.calls, columns, surrogate, forward.chunk)
    with timed(seconds, "inference"), seeded(state.seed, "inference", index), _briskly():
        found, front = _search(study, forward, state, emulator or surrogate)
    best = found.best
    # Beliefs share their noise across rounds, so that their changes mean something.
    with timed(seconds, "belief"), seeded(state.seed, "belief"), _briskly():
        believed = believed_score(forward, best.design, emulator or surrogate)
    change = abs(believed - state.rounds[-1].believed) if latest else None
    summary = Round(state.bought, believed, change, best.bound, best.converged, seconds)
    return state.with_round(
        summary, RoundState(best.design, found.rivals, best.guide_state, surrogate, front, emulator)
    )


def _search(
    study: Study, forward: ForwardModel, state: State, surrogate: Predictor
) -> tuple[Search, list[Design]]:
    latest = state.latest
    designs = (latest.front or [latest.design, *latest.rivals]) if latest else []
    front: list[Design] = []
    searches = INHERITED_SEARCHES if study.budget.start_from and not latest else 1
    for left in reversed(range(searches)):
        is_last = not left and state.bought >= study.budget.labels
        if isinstance(study.objective, Front):
            found, front = search_front(study, forward, surrogate, state.data, designs)
        else:
            found = search(study, forward, surrogate, designs, is_last=is_last)
        designs = front or [found.best.design, *found.rivals]
    return found, front


@contextmanager
def _briskly() -> Iterator[None]:
    """Pyro's checks have passed in the rehearsal, and a search needs few digits."""
    with pyro.validation_enabled(False), roughly():
        yield


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = time.perf_counter() - start
