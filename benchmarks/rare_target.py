"""How often a small cell conducts far better than is usual: importance sampling with two guides."""

from dataclasses import dataclass, replace

import pyro.distributions as dist
import torch
from design_jobs import OUT, print_table

import smo_pyro as smo

LIMIT, SOLVES, PLAIN_SOLVES, SEEDS = 12.0, 512, 200_000, range(3)


@dataclass(frozen=True)
class SmoothedNoise:
    """Phase 1 is where periodic white noise, averaged over 3 x 3 pixels, exceeds -phi."""

    initial_phi = torch.zeros(1)
    noise = dist.Normal(0.0, 1.0).expand([16 * 16]).to_event(1)

    def microstructure(self, phi: torch.Tensor, psi: torch.Tensor) -> torch.Tensor:
        field = psi.unflatten(-1, (16, 16))
        for axis in (-1, -2):
            field = (field.roll(-1, axis) + field + field.roll(1, axis)) / 3**0.5
        field = field + phi[..., None]
        soft = torch.sigmoid(8 * field)
        return (field > 0).float() + (soft - soft.detach())


def trained() -> smo.Result:
    """A surrogate for the rare target, with the starting process in the design's place."""
    process = SmoothedNoise()
    physics = smo.Homogenizer([smo.Thermal([1.0, 20.0])])
    study = smo.Study(process, physics, smo.Box({"a11": (LIMIT, float("inf"))}), budget=256)
    study = study.replace(budget={"verify": 16}, inference={"steps": 30, "starts": 1})
    folder = OUT / "rare"
    finished = (folder / "result.json").exists()
    run = smo.open_run(folder, study) if finished else smo.run(study, folder, seed=0)
    return replace(run, params={"phi": process.initial_phi})


def cells(score: smo.Score) -> list:
    return [*(f"{x:.2e}" for x in (score.value, score.low, score.high)), score.pareto_k]


if __name__ == "__main__":
    run, rows = trained(), []
    for guide in ("prior", "low-rank"):
        guided = replace(run, study=run.study.replace(guide=guide))
        for seed in SEEDS:
            try:
                rows.append([guide, *cells(smo.verify(guided, SOLVES, seed=seed, importance=True))])
            except smo.RunError:
                rows.append([guide, "no hit", "", "", ""])
    rows.append(["plain", *cells(smo.verify(run, PLAIN_SOLVES, seed=0))])
    print_table(["Guide", "Estimate", "Low", "High", "Pareto k"], rows)
