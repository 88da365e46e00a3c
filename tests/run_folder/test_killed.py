import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.usefixtures("in_process")
def test_runs_killed_at_random_end_as_an_uninterrupted_one(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    driver = [sys.executable, Path(__file__).with_name("kill_driver.py"), tmp_path]
    done = subprocess.run(driver, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["kills"] >= 20
