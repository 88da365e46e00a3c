"""What the files in models/ achieve: `model_files.py [moduli] [calibration]`."""

import math
import runpy
import sys
from dataclasses import dataclass, replace

import pyro
import pyro.distributions as dist
import torch
from design_jobs import ROOT, print_table

import smo_pyro as smo

SEEDS = range(3)


def moduli() -> None:
    """The least stiff phase that still bears the load, with and without its modulus's scatter."""
    process = smo.SpinodoidProcess((32, 32), density=(0.15, 0.85))
    physics = smo.Homogenizer([smo.Elastic([1.0, 20.0], 0.3), smo.Geometry()])
    lean = smo.Maximize("fraction_0", {"C1111": (8.0, math.inf)})
    nominal = smo.Study(process, physics, lean, budget=128)
    robust = nominal.replace(model=runpy.run_path(f"{ROOT}/models/uncertain_moduli.py")["model"])
    rows = []
    for seed in SEEDS:
        row: list = [seed]
        for study in (nominal, robust):
            result = smo.run(study.replace(budget={"verify": 16}), seed=seed)
            exact = smo.verify(replace(result, study=nominal), 512, seed=1)
            scattered = smo.verify(replace(result, study=robust), 1024, seed=1)
            row += [result.parameters["density"], exact.value, scattered.value]
        rows.append(row)
        print(*row, file=sys.stderr)
    columns = ("fraction", "score at the median", "score under scatter")
    print_table(["Seed", *(f"{n}: {c}" for n in ("Nominal", "Robust") for c in columns)], rows)


@dataclass(frozen=True)
class OneKnob:
    """A spectral process whose one parameter moves weight from waves along x to those along y."""

    spectral = smo.SpectralProcess((16, 16), max_wavenumber=14, modes=8, basis=3)
    initial_phi = torch.zeros(1)
    noise = spectral.noise

    def microstructure(self, phi: torch.Tensor, psi: torch.Tensor) -> torch.Tensor:
        ramp = torch.linspace(0, 1, 3)
        return self.spectral.microstructure(phi * (ramp[:, None] - ramp).flatten(), psi)


def calibration() -> None:
    """SVI and NUTS beside quadrature, with the same surrogate and with the solver."""
    file, process = runpy.run_path(f"{ROOT}/models/calibration.py"), OneKnob()
    physics = smo.Homogenizer([smo.Thermal([1.0, 20.0])])
    study = smo.Study(process, physics, smo.Box({"a11": (6, 9), "a22": (1, 4)}), budget=256)
    run = smo.run(study.replace(budget={"verify": 16}, inference={"steps": 20}), seed=0)

    def solved(knob: float, count: int) -> torch.Tensor:
        images = process.microstructure(torch.tensor([knob]), process.noise.sample((count,)))
        return torch.from_numpy(physics(images.byte().numpy())[:, study.columns])

    pyro.set_rng_seed(0)
    measured, grid = solved(1.5, 8), torch.linspace(-1, 5, 31)
    model = file["given"](process, run.surrogate, measured)
    clouds = [solved(knob, 256) for knob in grid.tolist()]
    fits = [dist.MultivariateNormal(cloud.mean(0), cloud.T.cov()) for cloud in clouds]
    prior = dist.Normal(0.0, file["PRIOR_SCALE"]).log_prob(grid)
    traces = [pyro.poutine.trace(pyro.condition(model, {"phi": t[None]})).get_trace() for t in grid]
    log_densities = {
        "quadrature, solver": prior + torch.stack([fit.log_prob(measured).sum() for fit in fits]),
        "quadrature, surrogate": torch.stack([trace.log_prob_sum() for trace in traces]),
    }
    rows = []
    for name, log_density in log_densities.items():
        weights = log_density.float().softmax(0)
        mean = float(weights @ grid)
        rows.append([name, mean, float(weights @ (grid - mean) ** 2) ** 0.5])
    for name in ("by_svi", "by_nuts"):
        draws = file[name](model)
        rows.append([name, draws.mean().item(), draws.std().item()])
    print_table(["Method", "Mean", "Standard deviation"], rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("moduli", "calibration"):
        {"moduli": moduli, "calibration": calibration}[name]()
