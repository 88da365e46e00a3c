"""What the report and `print` say of meshes, windows, fronts and missed targets."""

from dataclasses import replace

import numpy as np

import smo_pyro as smo
from smo_pyro.report import figures
from smo_pyro.scoring.front_design import FrontDesign
from smo_pyro.scoring.mesh_check import MeshCheck, Shift
from smo_pyro.scoring.window import Window


def test_a_mesh_that_matters_leads_the_verdict(result, page):
    shifts = dict.fromkeys(result.names, Shift(-0.5, -0.6, -0.4, -0.1))
    check = MeshCheck(4, replace(result.score, value=0.25), shifts, 32, True)
    text = page(replace(result, mesh_check=check))
    assert "<h1>The score depends on the mesh: 25" in text
    assert "refine = 4 under [physics]" in text
    assert "-0.5 ± 0.1 (-10.0 %)" in text
    assert "not done: too slow" in page(replace(result, mesh_check=MeshCheck(skipped="too slow")))


def test_a_missed_target_shows_what_was_reached(result, result_of, page):
    missed = result_of(smo.Box({"a": (20, 21), "b": (20, 21)}))
    assert "What the process can reach" in page(missed)
    assert "What the process can reach" not in page(result)
    low, high = figures.reach(missed).axes[0].get_xlim()
    assert low < missed.labelled[:, 0].min() < 21 < high


def test_a_front_lists_and_draws_each_design(result_of, page):
    result = result_of(smo.Front("a", "<b>", designs=2))
    spread = np.array([[-1.0], [0], [1]])
    front = [FrontDesign(result.params, {}, spread + mean) for mean in ([1, 2], [3, 7])]
    result = replace(result, front=front)
    assert "2 designs trade a against &lt;b&gt;" in page(result)
    assert "design 1" in str(result)
    assert "&lt;b&gt; 7 ± " in result._repr_html_()
    assert [text.xy for text in figures.front(result).axes[0].texts] == [(1, 2), (3, 7)]


def test_a_window_is_shown_in_its_unit(result_of, page):
    result = result_of(smo.Box({"a": (4, 6)}), smo.CahnHilliardProcess((8, 8)))
    window = Window("s", [10.0, 30.0, 80.0], [0.2, 0.9, 0.1], [20.0, 40.0])
    result = replace(result, windows={"annealing_time": window})
    assert "20 to 40 s" in page(result)
    assert "(window: 20 to 40 s)" in str(result)
    assert figures.windows(result).axes[0].get_xlabel() == "annealing_time (s)"


def test_a_study_prints_its_pieces(result):
    assert "Box({'stiffness': (4.5, 6.0)" in str(result.study)
    assert "SpectralProcess, with 100 parameters" in result.study._repr_html_()
