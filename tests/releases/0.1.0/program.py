"""A user's program, as it ran on 0.1.0."""

import dataclasses

import pyro
import pyro.distributions as dist
from pyro.infer import SVI, RenyiELBO

import smo_pyro as smo
from smo_pyro.fitting import fit
from smo_pyro.images import read_images, write_images
from smo_pyro.report import figures, to_datatree


def model(process, surrogate, utility):
    phi = pyro.param("phi", process.initial_phi)
    settings = pyro.sample("settings", dist.Normal(phi, 0.1).to_event(1))
    psi = pyro.sample("psi", process.noise)
    kappa = pyro.sample("kappa", surrogate(process.microstructure(settings, psi)))
    pyro.factor("utility", utility.log_value(kappa))


process = smo.SpectralProcess((12, 12), max_wavenumber=12, modes=6, basis=3)
physics = smo.Homogenizer([smo.Thermal([1, 20])], {"conductivity": "a11"})
study = smo.Study(
    process,
    physics,
    smo.Box({"conductivity": (3, 8)}),
    model=model,
    budget=smo.Budget(labels=24, verify=32, initial=16, per_round=8),
    surrogate=smo.Surrogate(steps=10, ensemble=1, holdout=0.3),
    inference=smo.Inference(steps=5, starts=2, particles=8, rank=2, tempering=0.1),
    acquisition=smo.Acquisition(rule="predictive-variance", pool=2, explore=0.25),
)
result = smo.run(study, "design", seed=1)
assert result.labels_used == result.rounds[-1].labels == 24
assert result.score.low <= result.score.value <= result.score.high
assert result.score.samples == len(result.after.properties) == 32
assert {"phi", "score", "believed", "reached", "closest", "rounds"} <= result.summary().keys()
assert all(r.bound and r.seconds and r.converged in (True, False) for r in result.rounds)
assert result.coverage().keys() == {"conductivity"}
assert smo.open_run("design", study).phi.equal(result.phi)
assert {"psi", "kappa"} <= set(to_datatree(result).posterior.data_vars)
assert figures.overview(result).axes

utility = smo.Target({"conductivity": 6.0})
with pyro.get_param_store().scope():
    elbo = RenyiELBO(num_particles=8, vectorize_particles=True, max_plate_nesting=1)
    svi = SVI(smo.model, smo.LowRankGuide(smo.model), pyro.optim.Adam({"lr": 0.1}), elbo)
    svi.step(process, result.surrogate, utility)
    designed = dataclasses.replace(process, phi=pyro.param("phi").tolist())
assert designed.initial_phi.tolist() != process.initial_phi.tolist()
assert smo.verify(smo.Study(designed, physics, utility), 16, seed=0).samples == 16

images = smo.sample(result, 2)
write_images("two.tif", images)
assert [one.image.tolist() for one in read_images(["two.tif"])] == images.tolist()
assert smo.label(study, images)["conductivity"].tolist() == physics(images)[:, 0].tolist()

wide = smo.SpectralProcess((48, 48), max_wavenumber=60, modes=24, basis=3)
fitted = fit(smo.sample(smo.Study(wide, physics, utility), 4), "fitted.toml", max_change=0.3)
assert isinstance(fitted.process, smo.SpectralProcess)
assert fitted.misfit < 0.1
assert "[process]" in fitted.to_toml()
