"""Case 1 from the command, on every core: time, peak memory, and where the time goes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from design_jobs import ROOT, print_table

import smo_pyro as smo

STAGES = ("labels", "training", "inference", "acquisition", "belief")


def memory_of_tree(process: psutil.Process) -> int:
    """Bytes, with pages that the workers share counted once."""
    try:
        return sum(p.memory_full_info().pss for p in [process, *process.children(recursive=True)])
    except psutil.Error:
        return 0


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "run"
        study = ROOT / "examples/multiphysics.toml"
        start, peak = time.perf_counter(), 0
        command = psutil.Popen([sys.executable, "-m", "smo_pyro", "run", study, "--out", folder])
        while command.poll() is None:
            peak = max(peak, memory_of_tree(command))
            time.sleep(0.5)
        total = time.perf_counter() - start
        if command.returncode:
            raise subprocess.CalledProcessError(command.returncode, command.args)
        result = smo.open_run(folder)
    seconds = {stage: sum(r.seconds[stage] for r in result.rounds) for stage in STAGES}
    seconds["start-up, verification and report"] = total - sum(seconds.values())
    print_table(
        ["Stage", "Seconds"], [(k, round(v)) for k, v in (seconds | {"all": total}).items()]
    )
    print(f"Score {result.score.value:.3f}, peak memory {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
