from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest
import torch
import xarray
from PIL import Image

import smo_pyro as smo
from smo_pyro.report import figures, write_outputs, write_report
from smo_pyro.report.wording import verdict


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data.replace("\u00a0", " ")


def test_outputs_are_whole_and_the_report_is_offline(result, tmp_path):
    write_outputs(result, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "overview.png", "draws.nc"}
    page, score = Page(tmp_path / "report.html"), result.score
    assert page.links and all(link.startswith("data:image/png") for link in page.links)
    assert not page.tags & {"script", "link", "iframe"}
    assert f"{100 * score.value:.0f} % of the material meets the target" in page.text
    assert f"interval {100 * score.low:.0f} % to {100 * score.high:.0f} %" in page.text
    for fact in ("4.5 to 6", "at least 4", "seed17", "pyro-ppl1.9.2", "volume_fraction0.5"):
        assert fact in page.text
    with Image.open(tmp_path / "overview.png") as picture:
        picture.load()
    with xarray.open_datatree(tmp_path / "draws.nc") as draws:
        assert draws.attrs["score"] == score.value


def test_names_stay_text_and_a_missed_target_is_said_so(result_of, tmp_path):
    names = ["<b>x</b>", r"$\nosuchcommand$", "=1+1 {{ 7 * 7 }} 熱"]
    missed = result_of(smo.Box(dict.fromkeys(names, (20, 21))), smo.CahnHilliardProcess((16, 16)))
    write_report(replace(missed, folder=Path("<i>run")), tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"b", "i"} and "<i>run" in page.text
    assert "did not reach the target" in page.text
    for name in names:
        assert f"{name} = {missed.closest[name]:.4g}" in page.text
    assert f"annealing_time{missed.parameters['annealing_time']:.4g}10 to 80" in page.text


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (smo.Target({"a": 5.0}), "near 5"),
        (smo.Minimize("a", {"b": (4, 6)}), "as small as possible"),
        (smo.Density.normal({"a": 5, "b": 5}, [[0.2, 0.1], [0.1, 0.2]]), "Lower is better"),
        (smo.Utility(lambda kappa: torch.exp(kappa[..., 0]), ["a"]), "expected utility is"),
    ],
)
def test_each_objective_is_put_in_words(result_of, page, objective, words):
    process = smo.SpectralProcess((6, 8, 10), (0.3, 0.3, 0.4)) if words == "near 5" else None
    assert words in page(result_of(objective, process))


def test_only_a_material_that_exists_is_called_todays(result, page):
    assert "today" not in page(result).lower()
    today = replace(result.score, value=0.125, low=0.05, high=0.23, samples=64)
    compared = replace(result, before_score=today)
    assert verdict(compared).endswith("against 12\u00a0% today.")
    assert "material took 64 more" in page(compared)


def test_the_answer_leads_and_lengths_have_their_unit(result_of, page):
    process = smo.ParticleProcess((30, 30), size=(4, 8))
    result = result_of(smo.Maximize("a", {"b": (4.5, 6)}), process)
    named = result.study.replace(units={"a": "GPa"}, phase_names=["pore", "<i>"], pixel_size="2 um")
    result = replace(result, study=named)
    text = page(result)
    order = ["the mean a is 4.9", "What to set", "How far to trust", "The microstructures", "<det"]
    assert sorted(order, key=text.index) == order
    assert f"{2 * result.parameters['size']:.4g} µm" in text and "8 to 16 µm" in text
    assert "a (GPa)" in text and "&lt;i&gt;" in text and "<details open" not in text
    assert 'style="width: 33.33%"></span>' in text and "20 µm" in text  # of 30 pixels of 2 µm
    inside = (abs(result.after.properties[:, 1] - 5.25) <= 0.75).mean()
    assert f"within the limits<strong>{100 * inside:.0f}\u00a0%" in text
    assert result.summary()["units"] == {"a": "GPa"}
    assert figures.properties(result).axes[0].get_xlabel() == "a (GPa)"
