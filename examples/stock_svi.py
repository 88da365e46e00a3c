"""Design with a run's surrogate and nothing but stock Pyro, then verify with the solver."""

import dataclasses

import pyro
from pyro import poutine
from pyro.infer import SVI, RenyiELBO
from pyro.infer.autoguide import AutoNormal

import smo_pyro as smo

process = smo.SpectralProcess((24, 24), max_wavenumber=30, modes=16, basis=5)
physics = smo.Homogenizer([smo.Thermal([1, 20])], {"conductivity": "a11"})
study = smo.Study(process, physics, smo.Box({"conductivity": (5, 6.5)}), budget=64)
result = smo.run(
    study.replace(budget={"verify": 128}, inference={"steps": 30}, surrogate={"steps": 150})
)

# A new objective needs no new labels, as long as the surrogate knows that region.
utility = smo.Box({"conductivity": (6.5, 8.5)})
pyro.clear_param_store()
pyro.set_rng_seed(0)
elbo = RenyiELBO(num_particles=32, vectorize_particles=True, max_plate_nesting=1)
optimizer = pyro.optim.Adam(lambda name: {"lr": 0.1 if name == "phi" else 3e-4})
# An autoguide needs kappa non-centred, and must start at the prior. smo.LowRankGuide needs neither.
model = poutine.reparam(smo.model, {"kappa": smo.NonCentredReparam()})
svi = SVI(model, AutoNormal(model, init_scale=1.0), optimizer, elbo)
surrogate = result.surrogate.select(utility.names)
for _ in range(100):
    svi.step(process, surrogate, utility)

designed = dataclasses.replace(process, phi=pyro.param("phi").tolist())
score = smo.verify(smo.Study(designed, physics, utility), 256, seed=0)
print(f"probability {score.value:.2f}, 95 % interval {score.low:.2f} to {score.high:.2f}")
