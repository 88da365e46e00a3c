"""The backend for a process with a gradient. A network predicts from each microstructure."""

from collections.abc import Sequence
from dataclasses import replace

from smo_pyro.design.dataset import Batch
from smo_pyro.design.learning import cheap_in_use, trained_surrogate
from smo_pyro.design.problem import Problem
from smo_pyro.design.proposal import active_batch, cheap_specimens, initial_batch
from smo_pyro.design.schedule import round_size
from smo_pyro.design.search import SCREENED, SCREENING_DRAWS, ranked
from smo_pyro.design.state import Learnt, State
from smo_pyro.inference.forward import Design
from smo_pyro.surrogate.protocol import Posterior

OUTNUMBERED = 1.5  # labels for each solve of the helpers, from which on a round does without them


class ByGradient:
    def learn(self, problem: Problem, state: State) -> Learnt:
        return Learnt(trained_surrogate(problem, state))

    def starts(
        self, problem: Problem, posterior: Posterior, known: Sequence[Design], count: int
    ) -> list[Design]:
        forward = problem.forward
        screened = SCREENED + count if count > 1 else 0
        near = forward.neighbours(known, screened // 2) if known else []
        designs = [forward.initial, *near, *forward.random_designs(screened - len(near))]
        return ranked(forward, designs, SCREENING_DRAWS, posterior.predictive)

    def specimens(self, problem: Problem, state: State, size: int | None) -> Batch:
        study, cheap = problem.study, cheap_in_use(problem, state)
        solves = max((one.solves for one in cheap), default=0)
        if size is None:
            size = round_size(study.budget, state.bought, is_first=not state.rounds)
        if state.latest is None:
            varied = bool(cheap) and study.acquisition.rule != "random"
            batch = initial_batch(problem.forward, size, varied=varied)
        else:
            is_last = state.bought + size >= study.budget.labels
            batch = active_batch(problem, state.latest, size, is_last=is_last)
            if all(one.is_helper for one in cheap) and size > OUTNUMBERED * solves:
                return batch
        return replace(batch, spare=cheap_specimens(problem, state.latest, solves))

    def is_spent(self, problem: Problem, state: State) -> bool:
        return bool(state.rounds) and state.bought >= problem.study.budget.labels
