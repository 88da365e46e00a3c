"""Turns at a file hold with locks and without, and outlast a killed holder."""

import errno
import fcntl
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from smo_pyro.support import turns
from smo_pyro.support.turns import turn_at


@pytest.fixture(params=["locks", "no locks"])
def file(request, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", refuse)
    (tmp_path / "count").write_text("0")
    return tmp_path / "count"


def count_up(file):
    with turn_at(file):
        number = int(file.read_text())
        time.sleep(0.005)
        file.write_text(str(number + 1))


def test_no_update_is_lost(file):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count_up, [file] * 12))
    assert file.read_text() == "12"


def test_the_file_itself_is_not_locked(tmp_path):
    with turn_at(tmp_path / "a"), (tmp_path / "a").open("w") as other:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert (tmp_path / ".a.turn").exists()
    assert not (tmp_path / ".a.turn").exists()


def test_the_turn_of_a_process_that_ended_is_taken_over(file, monkeypatch):
    with subprocess.Popen(["true"]) as ended:
        file.with_name(".count.turn").write_text(f"{socket.gethostname()} {ended.pid} 0")
    count_up(file)
    monkeypatch.setattr(turns, "LONGEST_TURN", 0.1)
    file.with_name(".count.turn").write_text("elsewhere 1 0")
    start = time.monotonic()
    count_up(file)
    assert file.read_text() == "2" and time.monotonic() - start > 0.1
