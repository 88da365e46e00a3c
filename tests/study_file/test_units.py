import pickle

import numpy as np
import pytest

import smo_pyro as smo
from smo_pyro.physics.units import naming_of
from smo_pyro.run_folder.fingerprint import fingerprint
from smo_pyro.support.lengths import raised

STUDY = """
[process]
kind = "particles"
shape = [16, 16]
size = {size}
[physics]
pixel_size = {pixel}
[physics.thermal]
conductivity = [1.0, 5.0]
[physics.geometry]
[properties]
mean = "(a11 + a22) / 2"
[objective.box]
mean = [2, 3]
chord_1 = {chord}
{more}
"""
NAMED = '[phases]\nnames = ["pore", "grain"]\n[units]\na11 = "W/(m K)"'


def load(tmp_path, size="[3, 6]", pixel="2", chord="[5, 9]", more=""):
    file = tmp_path / "study.toml"
    file.write_text(STUDY.format(size=size, pixel=pixel, chord=chord, more=more))
    return smo.load_study(file)


def test_names_and_lengths_leave_the_study_the_same(tmp_path):
    plain = load(tmp_path)
    named = load(tmp_path, '["6 um", "0.012 mm"]', '"2 µm"', '["5000 nm", 9]', NAMED)
    assert fingerprint(named) == fingerprint(plain)
    assert [named.naming.heading(name) for name in named.names] == [
        "mean (W/(m K))",
        "chord_1 (µm)",
    ]
    assert (named.naming.phase(1), plain.naming.phase(1)) == ("grain", "phase 1")
    assert not plain.naming.units


def test_each_built_in_output_scales_as_its_unit_says():
    problems = [smo.Geometry(phases=3, sizes=True), smo.Flow(0, phases=3), smo.Thermal([1, 2, 3])]
    formulas = {"radius": "4 * fraction_0 / area_0", "root": "sqrt(K11)", "ratio": "K11 / K22"}
    small, large = (smo.Homogenizer(problems, formulas, pixel_size=f"{n} um") for n in (1, 2))
    image = np.random.default_rng(0).choice(3, (1, 12, 12), p=[0.8, 0.1, 0.1])
    naming = naming_of(pickle.loads(pickle.dumps(large)))
    for name, a, b in zip(small.outputs, small(image)[0], large(image)[0], strict=True):
        if a:
            assert naming.unit(name) == raised("µm", round(np.log2(b / a))), name


def test_a_factor_that_may_convert_leaves_the_unit_to_the_user():
    physics = smo.Homogenizer([smo.Flow(0)], {"darcy": "K11 / 0.9869"}, pixel_size="1 um")
    assert naming_of(physics).unit("darcy") == ""
    assert naming_of(physics, {"darcy": "D", "K11": "um^2"}).unit("darcy") == "D"
    assert naming_of(smo.Homogenizer([smo.Flow(0)])).unit("K11") == "px²"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pixel": '"2 furlongs"'}, "physics.pixel_size: .* no unit of length"),
        ({"pixel": '"-2 um"'}, "greater than 0"),
        ({"size": '"6 um"'}, "process.size: .* needs the size of a pixel"),
        ({"pixel": '"2 um"', "more": 'a11 = ["1 um", 2]'}, "gives a11 as a length"),
        ({"pixel": '"2 um"', "more": '[units]\nchord_1 = "mm"'}, "comes in µm"),
        ({"more": '[units]\na11 = "W/(m K)"\na22 = "S/m"'}, "a22 comes in W"),
        ({"more": '[units]\nmeen = "GPa"'}, "mean"),
        ({"more": '[phases]\nnames = ["pore"]'}, "2 phases"),
        ({"more": '[phases]\nnames = ["a", "a"]'}, "give each its own"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, words):
    with pytest.raises(smo.InputError, match=words):
        load(tmp_path, **changes)
