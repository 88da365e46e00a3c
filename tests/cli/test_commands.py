import csv
import json
import signal
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
from launching import finish, python, start, wait_until

from smo_pyro.cli import main

PHYSICS = '[physics.thermal]\nconductivity = [1, 3]\n[properties]\n"=k" = "a11 - a22"\n'
PROCESS = "[process]\nshape = [16, 16]\nvolume_fraction = 0.3\n"
DESIGN = """
[objective.box]
a11 = [1.3, 1.6]
[surrogate]
steps = 3
[inference]
steps = 2
starts = 1
particles = 2
[budget]
labels = 0
verify = 16
start_from = "set.nc"
"""
LAYERS = np.array([[0, 0, 0], [1, 1, 1]])
SLOW = """
import os, time
def solve(image):
    print("chatter")
    while image[0, 0] and not os.path.exists("go"):
        time.sleep(0.01)
    with open("calls", "a") as calls:
        calls.write(f"{image.sum()} ")
    return image.sum()
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(PHYSICS)

    def command(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()

    return command


def test_label_gives_the_laminates_exact_values_in_input_order(command):
    np.save("stack.npy", [LAYERS, 0 * LAYERS])
    np.savetxt("@turned.txt", 255 * LAYERS.T)
    output = command("label study.toml @turned.txt stack.npy --json --out out/table.csv")
    records = json.loads(output.out)
    sources = [record.pop("source") for record in records]
    assert sources == ["@turned.txt", "stack.npy[0]", "stack.npy[1]"]
    assert records == [
        pytest.approx({"a11": a11, "a12": 0, "a22": a22, "=k": a11 - a22}, abs=1e-12)
        for a11, a22 in [(1.5, 2), (2, 1.5), (1, 1)]
    ]
    assert "value 255 is phase 1 (50.0%)" in output.err
    header, first, *_ = csv.reader(Path("out/table.csv").read_text().splitlines())
    assert (header[-1], first[0], float(first[-1])) == ("'=k", "'@turned.txt", records[0]["=k"])
    assert command("label study.toml stack.npy").out.splitlines()[1].split()[1] == "2"


def test_a_three_dimensional_study_reads_an_array_as_one_volume(command):
    Path("study.toml").write_text("[physics]\nndim = 3\n" + PHYSICS)
    np.save("volume.npy", np.stack([LAYERS.T] * 2).T)
    (record,) = json.loads(command("label study.toml volume.npy --json").out)
    assert [record["a11"], record["a33"]] == pytest.approx([2, 1.5])


def test_a_failed_solve_is_null_in_json(command):
    Path("own.py").write_text("def solve(image): return image.sum() or None")
    Path("study.toml").write_text('[physics]\nfunction = "own.py:solve"\nnames = "a"')
    np.save("stack.npy", [LAYERS, 0 * LAYERS])
    good, bad = json.loads(command("label study.toml stack.npy --json").out)
    assert (good["a"], bad["a"], "not finite" in bad["error"]) == (3, None, True)


def test_fit_writes_a_study_that_sample_can_draw_from(command):
    Path("process.toml").write_text(PROCESS + "max_wavenumber = 16")
    command("sample process.toml -n 40 --out a.npy --seed 3")
    assert "Misfit" in command("fit a.npy --out fitted.toml").out
    command("sample fitted.toml -n 40 --out b.npy")
    assert np.load("a.npy").mean() == pytest.approx(0.3, abs=0.03)
    assert np.load("b.npy").mean() == pytest.approx(0.3, abs=0.05)


def test_a_run_starts_from_a_label_set_and_its_folder_outlives_the_study(command, no_report):
    Path("study.toml").write_text(PROCESS + PHYSICS + DESIGN)
    command("label study.toml -n 24 --out set.nc")
    assert "Verified probability" in command("run study.toml --out run").out
    assert json.loads(Path("run/result.json").read_text())["score"]["samples"] == 16
    Path("study.toml").rename("moved.toml")
    Path("set.nc").unlink()
    command("sample run -n 3 --out a.npy")
    assert np.load("a.npy").shape == (3, 16, 16)
    assert json.loads(command("verify run -n 20 --json").out)["samples"] == 20
    assert "Pareto k" in command("verify run -n 64 --importance --seed 1").out


def test_a_full_disk_is_one_message(command, monkeypatch):
    np.save("a.npy", LAYERS)
    monkeypatch.setattr("os.fsync", Mock(side_effect=OSError(28, "No space left on device")))
    message = command("label study.toml a.npy --out full.csv", code=1).err
    assert message.endswith("error: full.csv: No space left on device.\n")


def test_no_room_for_a_label_set_is_one_message(command):
    np.save("a.npy", [LAYERS] * 100)
    program = (
        "import resource, sys; from smo_pyro.cli import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)); sys.exit(main())"
    )
    run = python("-B", "-c", program, "label", "study.toml", "a.npy", "--out", "set.nc")
    assert (run.returncode, "set.nc: File too large" in run.stderr) == (1, True)
    assert sorted(path.name for path in Path().iterdir()) == ["a.npy", "study.toml"]


def test_mpiexec_prints_one_result_and_one_refusal(command):
    np.save("a.npy", LAYERS)
    run = python("-m", "smo_pyro", "label", "study.toml", "a.npy", "--json", ranks=2)
    assert (run.returncode, run.stdout) == (0, command("label study.toml a.npy --json").out)
    run = python("-m", "smo_pyro", "label", "study.toml", "absent.npy", ranks=2)
    assert (run.returncode, run.stderr.count("absent.npy")) == (2, 1)


@pytest.mark.parametrize(
    ("stop", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_stopped_label_set_resumes_where_it_was(command, stop, code):
    Path("own.py").write_text(SLOW)
    Path("study.toml").write_text('[physics]\nfunction = "own.py:solve"\nnames = "a"')
    np.save("a.npy", [(np.arange(6) < n)[::-1].reshape(2, 3) for n in (6, 1, 2, 3)])
    arguments = "-m", "smo_pyro", "label", "study.toml", "a.npy", "--out", "set.h5", "--json"

    def solved():
        with h5py.File("set.h5", locking=False) as stored:
            return stored["status"][:].sum()

    process = start(*arguments)
    wait_until(lambda: Path("set.h5").exists() and solved() == 3)
    process.send_signal(stop)
    stopped = finish(process)
    assert stopped.returncode == code
    assert "Traceback" not in stopped.stderr
    assert code < 0 or "repeat the same command" in stopped.stderr
    Path("go").touch()
    assert [record["a"] for record in json.loads(command(" ".join(arguments[2:])).out)] == [
        6,
        1,
        2,
        3,
    ]
    assert Path("calls").read_text() == "1 2 3 3 6 "  # the last stored label is checked once
