"""The last two steps: ask for the verification's solves, and gather the result from them."""

import torch

from smo_pyro.design.dataset import Origin
from smo_pyro.design.guide_draws import guide_draws
from smo_pyro.design.result import Cloud, Result
from smo_pyro.design.seeding import seeded
from smo_pyro.design.state import State
from smo_pyro.design.study import Study
from smo_pyro.design.verification import Trial, draw_trial, score_trial
from smo_pyro.inference.forward import ForwardModel
from smo_pyro.labels.record import LabelRecords
from smo_pyro.surrogate.protocol import predictions

SHOWN = 8


def ask_verification(study: Study, forward: ForwardModel, state: State) -> Trial:
    assert state.latest is not None
    with seeded(state.seed, "verification", len(state.rounds) - 1):
        return draw_trial(forward, state.latest.design, study.budget.verify)


@torch.no_grad()
def conclude(
    study: Study, forward: ForwardModel, state: State, trial: Trial, labels: LabelRecords
) -> Result:
    latest, data = state.latest, state.data
    assert latest is not None
    with seeded(state.seed, "scoring"):
        verified = score_trial(study, forward, trial, labels.values)
    with seeded(state.seed, "pictures"):
        shown = forward.draw(forward.initial, SHOWN).microstructures.numpy()
        sites = guide_draws(study, forward, latest)
    predicted = list(predictions(latest.surrogate, verified.specimens, forward.chunk))
    labelled = data.labels.values[:, study.columns]
    at_start = data.origins == Origin.START
    if at_start.any():
        shown = data.labels.specimens.microstructures[at_start]
    solved = torch.cat([verified.kappa, torch.from_numpy(labelled)])
    closest = solved[study.objective.distance(solved).argmin()]
    return Result(
        names=study.names,
        params=latest.design,
        parameters=_named_parameters(forward, latest.design["phi"]),
        score=verified.score,
        believed=state.rounds[-1].believed,
        labels_used=state.bought,
        reached=study.objective.reached(verified.outcomes),
        closest=dict(zip(study.names, closest.tolist(), strict=True)),
        rounds=list(state.rounds),
        before=Cloud(shown[:SHOWN], labelled[at_start]),
        after=Cloud(verified.specimens.microstructures[:SHOWN], verified.kappa.numpy()),
        labelled=labelled,
        predicted_mean=torch.cat([p.mean for p in predicted]).numpy(),
        predicted_std=torch.cat([p.stddev for p in predicted]).numpy(),
        guide_draws=sites,
        seed=state.seed,
        versions={},
        description={},
        study=study,
        surrogate=latest.surrogate,
        labels=data.labels,
    )


def _named_parameters(forward: ForwardModel, phi: torch.Tensor) -> dict[str, float | str]:
    process = forward.process
    # A process that is a torch module has `parameters` of another meaning.
    if isinstance(process, torch.nn.Module) or not forward.offers("parameters"):
        return {}
    named = process.parameters(phi)
    return {
        name: value if isinstance(value, str) else float(value) for name, value in named.items()
    }
