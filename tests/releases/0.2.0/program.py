"""A user's program, as it ran on 0.2.0."""

import numpy as np

import smo_pyro as smo

BRIEF = {
    "budget": {"labels": 16, "verify": 16},
    "surrogate": {"steps": 5, "helpers": False},
    "inference": {"steps": 3, "starts": 1},
}


def speckled(settings, rng):
    return (
        rng.random((12, 12)) < settings["filler"] * {"fine": 1.0, "coarse": 0.8}[settings["mill"]]
    )


def measure(image):
    return {"filled": image.mean()}


settings = {"filler": smo.Setting(0.2, 0.8), "mill": smo.Setting(options=("fine", "coarse"))}
process = smo.FunctionProcess(speckled, settings, shape=(12, 12), scatter={"filler": 0.01})
study = smo.Study(process, smo.ExternalSimulator(["filled"]), smo.CVaR("filled", 0.5), **BRIEF)
while isinstance(step := smo.ask(study, "lab"), smo.Pending):
    assert set(smo.status("lab").waiting) == set(step.ids)
    smo.tell("lab", dict(zip(step.ids, map(measure, step.microstructures), strict=True)))
assert smo.status("lab").score == step.score.value
assert step.parameters["mill"] in ("fine", "coarse")
assert 0.2 <= step.parameters["filler"] <= 0.8
window = step.windows["filler"]
assert len(window.values) == len(window.scores)
assert min(window.within) <= step.parameters["filler"] <= max(window.within)
assert step.process_calls["verification"] == 16

particles = smo.ParticleProcess((16, 16), size=(3.0, 5.0))
physics = smo.Homogenizer([smo.Thermal([1, 10]), smo.Geometry()], {"along": "a11"})
study = smo.Study(particles, physics, smo.Maximize("along"), **BRIEF)
smo.make_label_set(study, 16, "set.nc")
smo.train(study, ["set.nc"], "surrogate.npz")
images = smo.sample(study, 3)
surrogate = smo.load_surrogate("surrogate.npz")
assert surrogate.select(["along"])(images).mean.shape == (3, 1)
assert np.isfinite(smo.predict("surrogate.npz", images)["along"]).all()

result = smo.run(study.replace(budget={"labels": 8, "start_from": ["set.nc"]}))
assert result.labels_used == 8
assert result.windows.keys() == particles.settings.keys()
assert result.mesh_check.skipped or result.mesh_check.refine >= 2
assert smo.verify(result, 8, refine=2).samples == 8
