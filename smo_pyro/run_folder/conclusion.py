"""Verifies the last round's design and gathers the result."""

import logging
from functools import partial

import numpy as np
import torch

from smo_pyro.design.proposal import START, RoundState, fitted_program
from smo_pyro.design.result import Cloud, Result
from smo_pyro.design.seeding import seeded
from smo_pyro.design.verification import verify_design
from smo_pyro.inference.forward import ForwardModel
from smo_pyro.run_folder.driver import Loop
from smo_pyro.run_folder.fingerprint import fingerprint
from smo_pyro.run_folder.folder import RunFolder, versions

logger = logging.getLogger(__name__)

SHOWN = 8
GUIDE_DRAWS = 128


@torch.no_grad()
def conclude(loop: Loop, folder: RunFolder) -> Result:
    study, forward, lead, data = loop.study, loop.forward, loop.lead, loop.data
    assert lead is not None
    last = len(loop.rounds) - 1
    solve = partial(folder.verification.label, f"{last:03d}", study.simulator)
    with seeded(loop.seed, "verification", last):
        verified = verify_design(study, forward, lead.design, study.budget.verify, solve)
    with seeded(loop.seed, "pictures"):
        unlabelled = forward.draw(forward.initial, SHOWN).microstructures.numpy()
        guide_draws = _guide_draws(loop, lead)
    predictions = [lead.surrogate(x.float()) for x in verified.microstructures.split(forward.chunk)]
    labelled = data.outputs[:, study.columns]
    at_start = data.origins == START
    shown = data.microstructures[at_start][:SHOWN] if at_start.any() else unlabelled
    solved = torch.cat([verified.kappa, torch.from_numpy(labelled)])
    closest = solved[study.objective.distance(solved).argmin()]
    result = Result(
        names=study.names,
        params=lead.design,
        parameters=_named_parameters(forward, lead.design["phi"]),
        score=verified.score,
        believed=loop.rounds[-1].believed,
        labels_used=loop.bought,
        reached=study.objective.reached(verified.outcomes),
        closest=dict(zip(study.names, closest.tolist(), strict=True)),
        rounds=loop.rounds,
        before=Cloud(shown, labelled[at_start]),
        after=Cloud(verified.microstructures[:SHOWN].numpy(), verified.kappa.numpy()),
        labelled=labelled,
        predicted_mean=torch.cat([p.mean for p in predictions]).numpy(),
        predicted_std=torch.cat([p.stddev for p in predictions]).numpy(),
        guide_draws=guide_draws,
        seed=loop.seed,
        versions=versions(),
        description=fingerprint(study),
        study=study,
        surrogate=lead.surrogate,
        folder=folder.path,
    )
    if not result.reached:
        found = ", ".join(f"{name} = {value:.4g}" for name, value in result.closest.items())
        logger.warning("The design did not reach the target. The closest solve had %s", found)
    return result


def _named_parameters(forward: ForwardModel, phi: torch.Tensor) -> dict[str, float]:
    process = forward.process
    # A process that is a torch module has `parameters` of another meaning.
    if isinstance(process, torch.nn.Module) or not forward.offers("parameters"):
        return {}
    return {name: float(value) for name, value in process.parameters(phi).items()}


def _guide_draws(loop: Loop, lead: RoundState) -> dict[str, np.ndarray]:
    draws: dict[str, list[torch.Tensor]] = {}
    with fitted_program(loop.study, loop.forward, lead) as program:
        while sum(map(len, draws.get("kappa", []))) < GUIDE_DRAWS:
            nodes = program.traces(program.draws_per_pass)[0].nodes
            values = {n: nodes[n]["value"] for n in loop.forward.latent_sites if n in nodes}
            if program.density is not None or "kappa" not in values:
                values["kappa"] = program.surrogate(program.surrogate.last_input).sample()
            batch = values["kappa"].shape[:-1]
            for name, value in values.items():
                event = loop.forward.latent_sites.get(name, value.shape[-1:])
                draws.setdefault(name, []).append(value.expand(batch + event).reshape(-1, *event))
    return {name: torch.cat(parts)[:GUIDE_DRAWS].numpy() for name, parts in draws.items()}
