"""The cache of compiled code, as the nodes of a cluster share it."""

import os
import subprocess
import sys

import pytest

from smo_pyro.support import compiled as cache

LABEL_A_LAMINATE = """
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Thermal
print(round(Homogenizer([Thermal([1, 3])])([[[0, 1]]])[0, 0], 9))
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_cache_folder", lambda: tmp_path)
    return tmp_path


def fetch(text, meanwhile=lambda: None):
    def build(folder):
        (folder / "code").write_text(text)
        meanwhile()
        return (folder / "code").read_text()

    return cache.load_or_build("code", "recipe", lambda f: (f / "code").read_text(), build)


def test_a_race_without_locks_neither_deletes_a_build_nor_replaces_a_loaded_one(root):
    assert fetch("slow node", meanwhile=lambda: fetch("fast node")) == "slow node"
    assert fetch("third node") == "fast node"
    assert len(list(root.iterdir())) == 1


def test_each_kind_of_cpu_has_its_own_code(root, monkeypatch):
    fetch("AVX-512")
    monkeypatch.setattr(cache, "_processor", lambda: "an older node")
    assert fetch("AVX2") == "AVX2"


def test_a_failed_build_leaves_nothing(root):
    with pytest.raises(ZeroDivisionError):
        fetch("half", meanwhile=lambda: 1 / 0)
    assert not list(root.iterdir())


def test_processes_share_a_cold_cache_and_pass_over_a_damaged_one(tmp_path):
    def start():
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        command = [sys.executable, "-c", LABEL_A_LAMINATE]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    assert [process.communicate()[0].strip() for process in [start(), start()]] == ["1.5", "1.5"]
    (kernel,) = tmp_path.glob("smo-pyro/*/fronts-*/*.so")
    (finished,) = tmp_path.glob("smo-pyro/*/form-*/*.cached")
    kernel.write_bytes(b"")
    finished.unlink()  # as a purge of old files leaves it
    assert start().communicate()[0].strip() == "1.5"
    assert kernel.read_bytes() == b""
