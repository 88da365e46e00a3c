"""Against closed forms. The toy's properties are normal, with means and scatter set by phi."""

import json
from dataclasses import dataclass

import numpy as np
import pyro.distributions as dist
import pytest
import torch
from scipy import optimize, stats

import smo_pyro as smo

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
PIXELS, LEVELS = 64, 255


@dataclass(frozen=True)
class Rows:
    """Each row encodes one property from -4 to 4 as the mean of its phase numbers."""

    properties: object
    size: int = 1
    phases = LEVELS + 1
    noise = dist.Normal(torch.zeros(3), 1.0).to_event(1)

    @property
    def initial_phi(self):
        return torch.zeros(self.size)

    def microstructure(self, phi, psi):
        level = (self.properties(phi.sigmoid(), psi).clamp(-3.9, 3.9) + 4) / 8 * LEVELS
        return level[..., None] + (torch.arange(PIXELS) + 0.5) / PIXELS - 0.5


def decoded(image):
    return image.mean(-1) * 8 / LEVELS - 4


def exact_surrogate(images):
    return dist.Normal(decoded(images), 0.002).to_event(1)


def designed(properties, objective, size=1, out=None):
    study = smo.Study(
        Rows(properties, size),
        decoded,
        objective,
        budget={"labels": 16, "verify": 512},
        surrogate=exact_surrogate,
        inference={"starts": 1, "steps": 100, "particles": 32},
    )
    return smo.run(study, out)


def riskier_when_better(t, psi):
    """Mean 2 t, and standard deviation 0.1 + t^2."""
    return 2 * t + (0.1 + t**2) * psi[..., :1]


@pytest.mark.parametrize(("kind", "sign"), [(smo.Quantile, 1), (smo.CVaR, 1), (smo.CVaR, -1)])
def test_a_tail_is_traded_against_the_mean_as_the_closed_form_says(kind, sign):
    z = stats.norm.ppf(0.95)
    depth = z if kind is smo.Quantile else stats.norm.pdf(z) / 0.05
    objective = kind("a", 0.05, minimize=sign < 0)
    result = designed(lambda t, psi: sign * riskier_when_better(t, psi), objective)
    assert result.phi.sigmoid().item() == pytest.approx(1 / depth, abs=0.05)
    assert result.score.value == pytest.approx(sign * (1 / depth - 0.1 * depth), abs=0.11)
    assert result.score.sign == sign


def test_the_least_scatter_at_a_given_mean():
    def properties(t, psi):
        return 2 * t[..., :1] + (0.05 + 0.1 * t[..., :1] + (t[..., 1:] - 0.8) ** 2) * psi[..., :1]

    result = designed(properties, smo.Scatter("a", 1.5), size=2)
    assert result.phi.sigmoid().tolist() == pytest.approx([0.75, 0.8], abs=0.03)
    assert result.score.value == pytest.approx(0.125, rel=0.1)


def test_a_tail_score_covers_its_exact_value():
    exact = {
        smo.Quantile: stats.norm.ppf(0.1),
        smo.CVaR: -stats.norm.pdf(stats.norm.ppf(0.1)) / 0.1,
    }
    draws = torch.randn(20, 400, 1, generator=torch.Generator().manual_seed(0))
    for kind, value in exact.items():
        scores = [kind("a", 0.1).score(kappa) for kappa in draws]
        assert sum(score.low < value < score.high for score in scores) >= 17


def test_a_hollow_front_is_found_and_evenly_covered(tmp_path):
    def properties(t, psi):
        """At best cost = sqrt(gain), which no weighted sum finds. The second parameter harms."""
        gain, waste = t[..., :1], (t[..., 1:] - 0.3) ** 2
        return torch.cat([gain**2 - 2 * waste, gain + waste], -1) + 0.02 * psi[..., :2]

    result = designed(properties, smo.Front("gain", "cost", designs=5), size=2, out=tmp_path)
    gain, cost = np.array([design.mean for design in result.front]).T
    assert gain == pytest.approx(cost**2, abs=0.015)
    # From the line between the ends, each design lies in the direction that helps both alike.
    along = np.linspace(gain[0] + cost[0], gain[-1] + cost[-1], 5)
    even = [optimize.brentq(lambda c, s=s: c**2 + c - s, -0.1, 1.1) for s in along]
    assert cost == pytest.approx(even, abs=0.05)
    assert cost[0] < 0.1 < 0.9 < cost[-1]
    assert len(json.loads((tmp_path / "result.json").read_text())["front"]) == 5
    opened = smo.open_run(tmp_path, result.study)
    assert smo.verify(opened, 64, design=4).value == pytest.approx(gain[4], abs=0.015)


def test_a_front_of_three_properties_lies_on_its_sphere():
    def properties(t, psi):
        return t / t.norm(dim=-1, keepdim=True) + 0.02 * psi

    front = designed(properties, smo.Front(["a", "b", "c"], designs=4), size=3).front
    means = np.array([design.mean for design in front])
    assert means.max(0).min() > 0.98
    assert np.abs(means - 3**-0.5).max(1).min() < 0.04


def stiffer_when_hotter(t, psi):
    """The first gains from t. The second must stay below 1, and has mean 2 t and scatter 0.2."""
    return torch.cat([t[..., :1] + 0.1 * psi[..., :1], 2 * t[..., :1] + 0.2 * psi[..., 1:2]], -1)


def test_a_chance_constraint_stops_the_design_at_its_limit(tmp_path):
    objective = smo.CVaR("a", 0.1, subject_to={"b": (-1.0, 1.0)}, chance=0.9)
    result = designed(stiffer_when_hotter, objective, out=tmp_path)
    exact = stats.norm.cdf((1 - 2 * result.phi.sigmoid().item()) / 0.2)
    assert exact == pytest.approx(0.91, abs=0.04)
    assert result.score.chance.value == pytest.approx(exact, abs=0.07)
    assert smo.open_run(tmp_path).score == result.score


def test_a_chance_constraint_that_no_design_meets_is_reported(caplog):
    objective = smo.Quantile("a", subject_to={"b": (0.9, 1.1)}, chance=0.9)
    result = designed(stiffer_when_hotter, objective)
    assert result.score.chance.value == pytest.approx(0.38, abs=0.09)  # the most that can be had
    assert "limits hold only with" in caplog.text


def test_a_chance_constraint_cuts_a_front_short():
    def properties(t, psi):
        return torch.cat([t + 0.1 * psi[..., 2:], stiffer_when_hotter(t, psi)], -1)

    objective = smo.Front("gain", "cost", designs=3, subject_to={"b": (-9, 1)}, chance=0.9)
    front = designed(properties, objective).front
    t = [design.params["phi"].sigmoid().item() for design in front]
    assert t == pytest.approx([0, 0.18, 0.36], abs=0.04)
    assert front[2].chance.value == pytest.approx(0.91, abs=0.07)
