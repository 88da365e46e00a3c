"""Results of every kind, assembled without a design run so that many can be drawn quickly."""

import numpy as np
import pytest
import torch

import smo_pyro as smo
from smo_pyro.report import write_report
from smo_pyro.run_folder.fingerprint import fingerprint
from smo_pyro.scoring.result import Cloud, Round


def assemble(objective, process=None):
    """The starting properties lie round 3 and the designed ones round 5, with a spread of 0.5."""
    process = process or smo.SpectralProcess((24, 32))
    study = smo.Study(process, lambda image: None, objective)
    rng, count = np.random.default_rng(0), len(study.names)
    torch.manual_seed(0)
    phi = process.random_phi(1)[0]

    def cloud(phi, centre, solves):
        images = process.microstructure(phi, process.noise.sample((8,)))
        return Cloud(images.numpy().astype(np.uint8), rng.normal(centre, 0.5, (solves, count)))

    before, after = cloud(process.initial_phi, 3, 32), cloud(phi, 5, 200)
    kappa = torch.tensor(after.properties)
    score, closest = objective.score(kappa), kappa[objective.distance(kappa).argmin()]
    bounds = -5 / np.arange(1, 61) + rng.normal(0, 0.1, (2, 60))
    return smo.Result(
        names=study.names,
        params={"phi": phi},
        parameters=process.parameters(phi) if hasattr(process, "parameters") else {},
        score=score,
        believed=1.05 * score.value,
        labels_used=128,
        reached=objective.reached(kappa),
        closest=dict(zip(study.names, closest.tolist(), strict=True)),
        rounds=[
            Round(64, 0.8 * score.value, None, bounds[0].tolist(), False, {"labels": 1.0}),
            Round(128, 1.05 * score.value, 0.1, bounds[1].tolist(), True, {"labels": 2.0}),
        ],
        before=before,
        after=after,
        labelled=rng.normal(4, 1, (128, count)),
        predicted_mean=rng.normal(after.properties, 0.1),
        predicted_std=np.full_like(after.properties, 0.1),
        guide_draws={
            "psi": process.noise.sample((50,)).numpy(),
            "kappa": rng.normal(5, 0.3, (50, count)),
        },
        seed=17,
        versions={"smo-pyro": "0.1.0", "pyro-ppl": "1.9.2"},
        description=fingerprint(study),
        study=study,
    )


@pytest.fixture(scope="session")
def result_of():
    return assemble


@pytest.fixture(scope="session")
def result():
    return assemble(smo.Box({"stiffness": (4.5, 6.0), "conductivity": (4.0, float("inf"))}))


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The report's HTML, without the time that its plots take to render."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)

    def written(result):
        write_report(result, tmp_path / "report.html")
        return (tmp_path / "report.html").read_text()

    return written
