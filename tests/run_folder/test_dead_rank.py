import json
import os
import signal

from launching import finish, python, start, wait_until

STUDY = """
[process]
shape = [12, 12]
max_wavenumber = 20
[physics]
function = "solve.py:solve"
names = ["fraction"]
[objective.box]
fraction = [0.45, 0.55]
[budget]
labels = 48
per_round = 32
verify = 16
[surrogate]
steps = 5
[inference]
steps = 5
starts = 1
"""
SOLVE = """
import os, time
def solve(image, rng):
    solved = len(open("solved").read())
    if os.environ.get("HANG") and os.environ.get("PMI_RANK") == "1" and solved > 8:
        os.mkdir(f"hanging.{os.getpid()}")
        time.sleep(1e6)
    time.sleep(0.06)
    with open("solved", "a") as log:
        log.write(".")
    return image.mean() + 0.01 * rng.normal()
"""


def test_a_run_survives_a_dead_rank_and_another_number_of_ranks(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "solve.py").write_text(SOLVE)
    solved, command = tmp_path / "solved", ["-m", "smo_pyro", "run", "study.toml", "--out"]
    solved.touch()
    job = start(*command, "killed", ranks=2, cwd=tmp_path, HANG="1")
    wait_until(lambda: any(tmp_path.glob("hanging.*")) or job.poll() is not None)
    os.kill(int(next(tmp_path.glob("hanging.*")).suffix[1:]), signal.SIGKILL)
    assert finish(job).returncode != 0
    stored = (tmp_path / "killed/labels.jsonl").read_text().count('"values"')
    assert stored > 0
    solved.write_text("")
    assert python(*command, "killed", ranks=3, cwd=tmp_path).returncode == 0
    assert len(solved.read_text()) == 48 + 16 - stored + 1  # one stored label is checked
    assert python(*command, "whole", cwd=tmp_path).returncode == 0
    killed, whole = ((tmp_path / name / "result.json").read_text() for name in ("killed", "whole"))
    assert json.loads(killed) == json.loads(whole)
