import json
import shutil

import pytest

from smo_pyro import CommandSimulator
from smo_pyro.identity.changes import changes, to_store

FILES = {
    "solve.py": "import helper\nfrom parts import deep\n",
    "helper.py": "K = 1\n",
    "parts/deep.py": "from . import deeper\n",
    "parts/deeper.py": "K = 1\n",
    "run.sh": "echo 1\n",
    "moduli.txt": "1",
    "mesh.inp": "1",
    "old.txt": "from an earlier run",
}
COMMAND = ["sh", "run.sh", "solve.py", "moduli.txt", "--mesh=mesh.inp", "--log", "old.txt", "calls"]


def described(folder):
    return CommandSimulator(COMMAND, "k", folder=folder).describe()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "a/parts").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "a" / name).write_text(text)
    return tmp_path / "a"


@pytest.mark.parametrize("name", [name for name, text in FILES.items() if "1" in text])
def test_a_changed_file_is_named(folder, name):
    stored = json.loads(json.dumps(described(folder)))
    (folder / name).write_text(FILES[name].replace("1", "2"))
    assert [one.cause for one in changes(stored, described(folder))] == [f"{name} has changed"]


def test_comments_logs_and_a_move_change_nothing(folder):
    stored = json.loads(json.dumps(described(folder)))
    folder = shutil.move(folder, folder.with_name("b"))
    for _ in range(2):
        for name in ("helper.py", "run.sh", "old.txt", "calls"):
            with (folder / name).open("a") as file:
                file.write("# more\n")
        assert not list(changes(stored, described(folder)))
        stored = to_store(stored, described(folder))
