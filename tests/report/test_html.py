from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest
import torch
import xarray
from PIL import Image

import smo_pyro as smo
from smo_pyro.report import write_outputs, write_report
from smo_pyro.report.wording import cautions, verdict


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
    assert len(page.links) == 7 and all(link.startswith("data:image/png") for link in page.links)
    assert not page.tags & {"script", "link", "iframe"}
    assert f"{100 * score.value:.1f} % of the designed microstructures meet" in page.text
    assert f"interval {100 * score.low:.1f} % to {100 * score.high:.1f} %" in page.text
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
    assert f"annealing_time10 to 8028.28{missed.parameters['annealing_time']:.4g}" in page.text


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (smo.Target({"a": 5.0}), "near 5"),
        (smo.Minimize("a", {"b": (4, 6)}), "as small as possible"),
        (smo.Density.normal({"a": 5, "b": 5}, [[0.2, 0.1], [0.1, 0.2]]), "Lower is better"),
        (smo.Utility(lambda kappa: torch.exp(kappa[..., 0]), ["a"]), "expected utility is"),
    ],
)
def test_each_objective_is_put_in_words(result_of, tmp_path, objective, words):
    process = smo.SpectralProcess((6, 8, 10), (0.3, 0.3, 0.4)) if words == "near 5" else None
    write_report(result_of(objective, process), tmp_path / "report.html")
    assert words in Page(tmp_path / "report.html").text


def test_the_start_is_scored_only_where_that_is_possible(result):
    assert verdict(result).endswith("against 0 of 32 at the start.")
    assert "at the start" not in verdict(replace(result, study=None))


def test_cautions_name_what_went_wrong(result):
    assert cautions(result) == []
    doubtful = replace(
        result,
        before=result.after,
        score=replace(result.score, failed=3),
        predicted_std=result.predicted_std * [1, 0.2],
    )
    failed, no_gain, overconfident = cautions(doubtful)
    assert "no better" in no_gain and "out 3 solves" in failed
    assert "about conductivity." in overconfident
