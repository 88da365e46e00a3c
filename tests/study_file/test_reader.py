import copy
import json
import math
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from solving import label_all

import smo_pyro
from smo_pyro import InputError, load_study
from smo_pyro.run_folder.fingerprint import fingerprint
from smo_pyro.study_file import StudyFile, read_study, study_from_source
from smo_pyro.study_file.named_files import NamedFiles

MATERIAL = """
[process]
kind = "spectral"
shape = [8, 8]
[physics.thermal]
conductivity = [1.0, 50.0]
boundary = "affine"
[properties]
"rigidité" = "a11"
"""
BOX = '[objective.box]\n"rigidité" = [8.0, inf]\n'
PIECES = """
import torch
from smo_pyro import LinearProblem, SpectralProcess, model
OFFSET = 2
def utility(kappa): return kappa[..., 0].abs()
def guide(process, surrogate, utility): pass
def rule(prediction, objective): return prediction.mean[:, 0]
def network(microstructure): pass
def solve(image): return image.sum() + OFFSET
def stripes(side): return SpectralProcess((side, side))
wanted = torch.distributions.Gamma(200.0, 10.0)
problem = LinearProblem(lambda u, v, k: k * u.dx(0) * v.dx(0), {"k": [1, 2]})
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "own.py").write_text(PIECES)
    (tmp_path / "table.csv").write_text("a11;a22\n9,5;7\n10;8,5\n11;7,5\n12;9\n")

    def load(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return load_study(tmp_path / "study.toml")

    return load


def test_a_file_gives_the_study_that_python_would(load):
    simulator = smo_pyro.Homogenizer([smo_pyro.Thermal([1, 50], "affine")], {"rigidité": "a11"})
    box = smo_pyro.Box({"rigidité": (8, math.inf)})
    study = smo_pyro.Study(smo_pyro.SpectralProcess((8, 8)), simulator, box, budget=1000)
    text = MATERIAL + BOX + "[budget]\nlabels = 1000\n"
    assert fingerprint(load(text)) == fingerprint(study)
    for old, new in {
        "\n": "\r\n",
        '"rigidité"': "rigidité",
        "affine": "Affine",
        "spectral": "SPECTRAL",
        ".0": "",
        "1000": "1e3",
    }.items():
        text = text.replace(old, new)
    assert fingerprint(load(text, "utf-16")) == fingerprint(study)


@pytest.mark.parametrize(
    ("objective", "kappa", "utility"),
    [
        ("[objective.target]\nvalues = {a11 = 9}\nscale = {a11 = 2}\ntau = 3", [11], math.exp(-3)),
        ('[objective]\nmaximize = "a11"\nbaseline = 4\nbox = {a22 = [2, 9]}', [11, 3], 7),
        ('[objective]\nmaximize = "a11"\nbox = {a22 = [2, 9]}', [11, 10], 0),
        ('[objective]\nminimize = "a22"', [4], 0.25),
        ('[objective]\nutility = "own.py:utility"\nnames = ["a12"]', [-3], 3),
    ],
)
def test_utilities(load, objective, kappa, utility):
    value = load(MATERIAL + objective).objective.value(torch.tensor([kappa], dtype=torch.float64))
    assert value.item() == pytest.approx(utility)


@pytest.mark.parametrize(
    ("table", "names", "mean"),
    [
        ("mean = {a22 = 5, a11 = 9}\ncovariance = [[1, 0], [0, 2]]", ("a22", "a11"), [5, 9]),
        ('samples = "table.csv"\nform = "Plate"\nsubsample = 2', ("a11", "a22"), [10.625, 8]),
        ('distribution = "own.py:wanted"', ("rigidité",), [20]),
    ],
)
def test_densities(load, table, names, mean):
    study = load(f"{MATERIAL}[objective.density]\n{table}")
    assert study.names == names
    assert study.objective.reference.mean(0).tolist() == pytest.approx(mean, rel=0.01)


def test_a_preset_yields_to_the_studys_own_keys(load):
    study = load(f'preset = "Paper"\n{MATERIAL}{BOX}[inference]\nrank = 7\noptimizer = "sgd"')
    assert (study.budget.labels, study.process.start_spread) == (6144, (1, 6))
    assert (study.inference.rank, study.inference.optimizer) == (7, "SGD")


def test_every_piece_may_come_from_a_python_file(load, monkeypatch, caplog):
    study = load("""
        model = "own.py:model"
        guide = "own.py:guide"
        process = {kind = "own.py:stripes", side = 9}
        physics.function = "own.py:solve"
        objective.box.mass = [0, 1]
        surrogate.network = "own.py:network"
        acquisition.rule = "own.py:rule"
    """)
    pieces = study.guide, study.surrogate.network, study.acquisition.rule
    assert [piece.__name__ for piece in pieces] == ["guide", "network", "rule"]
    assert study.guide.__globals__ is study.simulator.function.__globals__
    assert (study.model, study.process.shape) == (smo_pyro.model, (9, 9))
    monkeypatch.setenv("SMO_PYRO_WORKERS", "2")
    assert label_all(study.simulator, np.ones((2, 2, 2))).tolist() == [[6], [6]]
    assert "one core" not in caplog.text
    text = MATERIAL.replace(
        "[physics.thermal]", '[physics]\nproblem = "own.py:problem"\n[physics.thermal]'
    )
    assert load(text + BOX).simulator.entries[3:] == ("k11", "k12", "k22")


def test_the_source_rebuilds_a_study_that_has_moved(load, tmp_path, monkeypatch):
    study = load(f'model = "own.py:model"\n{MATERIAL}[objective.density]\nsamples = "table.csv"')
    source = json.loads(json.dumps(study.source, allow_nan=False))
    (tmp_path / "study.toml").unlink()
    (tmp_path / "table.csv").unlink()
    assert fingerprint(study_from_source(source)) == fingerprint(study)
    (moved := tmp_path / "moved").mkdir()
    (tmp_path / "own.py").rename(moved / "own.py")
    with pytest.raises(InputError, match=r"needs own\.py"):
        study_from_source(source)
    monkeypatch.chdir(moved)
    assert fingerprint(study_from_source(source)) == fingerprint(study)
    (moved / "own.py").write_text(PIECES + "OFFSET = 3")
    with pytest.raises(InputError, match=r"own\.py has changed"):
        study_from_source(source)


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("examples/*.toml")), ids=str)
def test_every_example_passes_the_checks(path):
    assert read_study(path).simulator.names


WHOLE = tomllib.loads(f"""
    preset = "paper"
    guide = "joint"
    {MATERIAL}
    [physics.elastic]
    youngs_modulus = [1, 2]
    poisson_ratio = 0.3
    [objective.density]
    mean = {{ a11 = 9 }}
    covariance = [[1]]
""")
KEYS = st.sampled_from(
    [
        *("", "preset", "model", "guide", "process", "physics", "properties", "objective"),
        *(
            f"process.{key}"
            for key in ("kind", "shape", "volume_fraction", "phi", "modes", "basis")
        ),
        *(f"process.{key}" for key in ("max_wavenumber", "unit_length", "start_spread")),
        *(f"physics.{key}" for key in ("thermal", "solver", "ndim", "problem", "command")),
        *(f"physics.elastic.{key}" for key in ("youngs_modulus", "poisson_ratio", "plane")),
        *(f"objective.density.{key}" for key in ("mean", "mean.a11", "covariance", "form")),
        *("properties.k", "objective.box.a11", "objective.target", "budget", "budget.labels"),
        *("budget.start_from", "surrogate.network", "inference.elbo", "acquisition.candidates"),
    ]
)
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text("a1:/.py é\0", max_size=6) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("a11"), inner),
    max_leaves=4,
)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_toml(k)} = {as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value) if isinstance(value, str | bool) else str(value)


def check(tables):
    text = "\n".join(f"{as_toml(key)} = {as_toml(value)}" for key, value in tables.items())
    return StudyFile("study.toml", text, NamedFiles(Path(__file__).parent))


@settings(max_examples=400, derandomize=True, deadline=None)
@given(KEYS, VALUES)
def test_any_value_of_any_key_is_taken_or_refused_by_a_message(key, value):
    table = tables = copy.deepcopy(WHOLE)
    *path, last = key.split(".")
    for part in path:
        table = table.setdefault(part, {})
    table[last] = value
    try:
        check(tables)
    except InputError as error:
        assert str(error).startswith("study.toml: ")
        assert "TOML" not in str(error)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(0, len(MATERIAL + BOX)), st.integers(0, 5), st.text('[]{}"=.,é\n#1', max_size=3))
def test_any_slip_of_the_keyboard_is_taken_or_refused(place, deleted, typed):
    text = (MATERIAL + BOX)[:place] + typed + (MATERIAL + BOX)[place + deleted :]
    with suppress(InputError):
        StudyFile("study.toml", text, NamedFiles(Path(__file__).parent))


def test_the_study_that_those_tests_start_from_is_sound():
    assert check(WHOLE).simulator.names == ("rigidité",)
