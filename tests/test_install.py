"""The ways to install agree, and a machine that lacks something is told what to do."""

import re
import tomllib

import pytest
from launching import python
from packaging.requirements import Requirement
from toys import ROOT

import smo_pyro as smo

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDS = {need.name: need.specifier for need in map(Requirement, PROJECT["dependencies"])}
PIP_NAMES = {"fenics-dolfinx": "dolfinx-solver-real", "pytorch-cpu": "torch"}

WITHOUT = """
import sys
class Absent:
    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] in sys.argv[1:]:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
sys.modules.pop("fcntl", None)
sys.meta_path.insert(0, Absent())
import numpy as np
from smo_pyro.cli import main
np.save("x.npy", np.eye(4))
for physics in ("thermal]\\nconductivity = [1, 2]", "geometry]"):
    open("s.toml", "w").write(f"[physics.{physics}")
    print("exit", main(["label", "s.toml", "x.npy"]))
"""


def test_the_conda_environment_follows_pyproject():
    text = (ROOT / "environment.yml").read_text().partition("\ndependencies:")[2]
    by_conda = map(Requirement, re.findall(r"(?m)^  - (\S*[^:\s])$", text))
    given = {PIP_NAMES.get(need.name, need.name): need.specifier for need in by_conda}
    assert given.pop("python") == PROJECT["requires-python"]
    for name in given.keys() - {"c-compiler", "pip"}:
        assert given[name] == NEEDS[name], name

    # pip installs all the rest, and must leave alone what conda supplies under another name.
    *folders, itself = re.findall(r"(?m)^      - (.*)", text)
    assert itself == "-e ."
    files = [ROOT / folder / "pyproject.toml" for folder in folders]
    provided = [tomllib.loads(file.read_text())["project"] for file in files]
    assert {project["name"] for project in provided} == {"dolfinx-solver-real", "mpich"} < {*given}
    for project in provided:
        assert project["version"] in NEEDS[project["name"]]


@pytest.mark.parametrize(
    ("absent", "codes", "remedy"),
    [
        (["dolfinx", "ufl", "basix", "ffcx", "petsc4py"], ["2", "0"], "-f environment.yml"),
        (["fcntl"], ["2", "2"], "wsl --install"),
    ],
)
def test_the_first_message_says_what_to_install(tmp_path, absent, codes, remedy):
    run = python("-c", WITHOUT, *absent, cwd=tmp_path)
    assert re.findall(r"exit (\d)", run.stdout) == codes, run.stderr
    assert remedy in next(line for line in run.stderr.splitlines() if "error" in line)


def test_a_device_without_double_precision_is_refused_at_once():
    with pytest.raises(ValueError, match="double precision"):
        smo.Inference(device="mps")
