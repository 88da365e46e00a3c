import importlib
import os
import threading
import time

import numpy as np
import pytest
from launching import finish, is_running, start, wait_until
from solving import label_all, specimens

from smo_pyro import FunctionSimulator, Homogenizer, RunError, Thermal
from smo_pyro.api.label import label
from smo_pyro.labels.workers import label_stream, map_stream

IMAGES = np.random.default_rng(0).integers(2, size=(37, 6, 5), dtype=np.uint8)
FACTOR = 1
SEEDS = np.arange(len(IMAGES))


@pytest.fixture(autouse=True)
def two_workers(monkeypatch):
    monkeypatch.setenv("SMO_PYRO_WORKERS", "2")


def scaled(image):
    return FACTOR * image.item()


def numbered(count):
    return np.arange(count, dtype=np.uint8).reshape(count, 1, 1)


def test_threads_give_the_solvers_own_labels():
    simulator = Homogenizer([Thermal([1, 10])])
    assert np.array_equal(label_all(simulator, IMAGES), simulator(IMAGES))


def test_a_noisy_closure_runs_in_other_processes_with_the_same_labels():
    weights = np.arange(5)
    simulator = FunctionSimulator(
        lambda image, rng: [(image @ weights).sum() + rng.normal(), os.getpid()], ["a", "pid"]
    )
    values = label_all(simulator, IMAGES, SEEDS)
    assert np.array_equal(values[:, 0], simulator(IMAGES, SEEDS)[:, 0])
    assert len(set(values[:, 1]) - {os.getpid()}) == 2


def test_workers_see_a_modules_globals_as_they_are_now(monkeypatch):
    for factor in (2, 3):
        monkeypatch.setitem(globals(), "FACTOR", factor)
        assert label_all(FunctionSimulator(scaled, "a"), numbered(2))[1, 0] == factor


@pytest.mark.parametrize(
    "helper",
    ["@functools.cache\ndef helper(): pass", "lock = threading.Lock()\nhelper = lock.locked"],
)
def test_a_studys_file_runs_in_the_workers_if_pickling_is_not_enough(tmp_path, helper):
    code = (
        f"import functools, os, threading\n{helper}\ndef f(image): return helper() or os.getpid()"
    )
    (tmp_path / "own.py").write_text(code)
    (tmp_path / "study.toml").write_text('[physics]\nfunction = "own.py:f"\nnames = "pid"')
    assert os.getpid() not in label(tmp_path / "study.toml", IMAGES)["pid"]


def test_workers_see_a_setting_that_was_changed_in_a_neighbouring_module(tmp_path, monkeypatch):
    (tmp_path / "near_settings.py").write_text("k = 1")
    (tmp_path / "near.py").write_text("import near_settings\ndef f(image): return near_settings.k")
    monkeypatch.syspath_prepend(tmp_path)
    near = importlib.import_module("near")
    near.near_settings.k = 7
    assert label_all(FunctionSimulator(near.f, "k"), numbered(2)).tolist() == [[7], [7]]


def test_any_function_is_mapped_over_the_same_workers():
    found = dict(map_stream(lambda item: (item**2, os.getpid()), range(40)))
    assert [found[index][0] for index in range(40)] == [item**2 for item in range(40)]
    assert len({pid for _, pid in found.values()} - {os.getpid()}) == 2
    with pytest.raises(RunError, match="the process raised ZeroDivisionError"):
        list(map_stream(lambda item: 1 / item, [1, 0], "the process"))


def test_one_long_solve_holds_up_no_other_label(tmp_path):
    def solve(image):
        while image.item() == 0 and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return image.item()

    order = []
    for chunk in label_stream(FunctionSimulator(solve, "a"), specimens(numbered(30))):
        order += chunk.rows.tolist()
        if len(order) == 29:
            (tmp_path / "go").touch()
    assert order == [*range(1, 30), 0]


def test_slow_labels_come_one_by_one():
    simulator = FunctionSimulator(lambda image: time.sleep(0.21) or 1, "a")
    assert [len(chunk.rows) for chunk in label_stream(simulator, specimens(numbered(6)))] == [1] * 6


def test_a_function_that_cannot_be_pickled_runs_here(caplog):
    lock = threading.Lock()
    simulator = FunctionSimulator(lambda image: lock and os.getpid(), "pid")
    assert set(label_all(simulator, IMAGES)[:, 0]) == {os.getpid()}
    assert "one core" in caplog.text


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            lambda image: 1 // int(image.item() - 3),
            r"ZeroDivisionError.*in <lambda>, line",
        ),
        (lambda image: os._exit(7), "exited with code 7"),
        (lambda image: np.inf, "too many.*a is inf"),
        (lambda image: None if image.item() > 3 else 0, "too many"),
    ],
)
def test_errors_stop_the_work_and_spoil_no_later_work(function, message):
    with pytest.raises(RunError, match=message):
        label_all(FunctionSimulator(function, "a"), numbered(20))
    good = FunctionSimulator(lambda image: image.item(), "a")
    assert label_all(good, numbered(20))[:, 0].tolist() == list(range(20))


def test_failures_tried_again_count_against_their_whole_batch():
    stream = label_stream(
        FunctionSimulator(lambda image: None, "a"), specimens(numbered(10)), succeeded=90
    )
    assert sum(len(chunk.labels.errors) for chunk in stream) == 10


def test_a_script_needs_no_guard_and_its_death_ends_every_worker_and_program(tmp_path):
    (tmp_path / "script.py").write_text(
        "import numpy, smo_pyro\n"
        "from smo_pyro.api.label import label\n"
        "print('started', flush=True)\n"
        "command = ['sh', '-c', 'echo $$ $PPID >> pids; exec sleep 1000']\n"
        "label(smo_pyro.CommandSimulator(command, 'a'), numpy.zeros((2, 3, 3)))\n"
    )
    (pids := tmp_path / "pids").touch()
    process = start("script.py", cwd=tmp_path, TMPDIR=str(tmp_path))
    wait_until(lambda: len(pids.read_text().split()) == 4)
    process.kill()
    assert finish(process).stdout == "started\n"
    wait_until(lambda: not any(map(is_running, pids.read_text().split())))


def test_a_dead_worker_is_an_error_in_a_script_that_started_petsc_itself(tmp_path):
    (tmp_path / "script.py").write_text(
        "import h5py, mpi4py.MPI, dolfinx, numpy, smo_pyro\n"
        "from smo_pyro.labels.workers import local, map_stream\n"
        "local.BOOT = 'raise SystemExit(7)'\n"
        "large = numpy.zeros((2, 2048, 2048), 'uint8')\n"  # too much for a pipe's buffer
        "list(map_stream(len, large))\n"
    )
    ended = finish(start("script.py", cwd=tmp_path, PETSC_OPTIONS=None))
    assert "RunError: a labelling process exited with code 7" in ended.stderr
