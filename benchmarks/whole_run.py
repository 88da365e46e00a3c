"""Case 1 from the command, on every core: time, peak memory, and where the time goes.

`whole_run.py [CHECKOUT ...]` also times other checkouts of the project, one after the other.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from design_jobs import ROOT, print_table

import smo_pyro as smo

STAGES = ("labels", "cheap", "training", "inference", "acquisition", "belief")


def memory_of_tree(process: psutil.Process) -> int:
    """Bytes, with pages that the workers share counted once."""
    try:
        return sum(p.memory_full_info().pss for p in [process, *process.children(recursive=True)])
    except psutil.Error:
        return 0


def measured(checkout: Path) -> dict[str, float]:
    verb, study = [sys.executable, "-m", "smo_pyro"], "examples/multiphysics.toml"
    with tempfile.TemporaryDirectory() as scratch:
        # The first solve of a checkout compiles its forms.
        warm_up = [*verb, "label", study, "-n", "8", "--out", f"{scratch}/first.nc"]
        subprocess.run(warm_up, cwd=checkout, check=True)
        start, peak = time.perf_counter(), 0
        command = psutil.Popen([*verb, "run", study, "--out", f"{scratch}/run"], cwd=checkout)
        while command.poll() is None:
            peak = max(peak, memory_of_tree(command))
            time.sleep(0.5)
        total = time.perf_counter() - start
        if command.returncode:
            raise subprocess.CalledProcessError(command.returncode, command.args)
        result = smo.open_run(f"{scratch}/run")
    seconds = {stage: sum(r.seconds.get(stage, 0) for r in result.rounds) for stage in STAGES}
    seconds["start-up, verification and report"] = total - sum(seconds.values())
    return seconds | {"all": total, "peak memory, GB": peak / 1e9, "score": result.score.value}


def main(others: list[str]) -> None:
    runs = [measured(Path(checkout)) for checkout in (ROOT, *others)]
    rows = [[key, *(float(run[key]) for run in runs)] for key in runs[0]]
    print_table(["Seconds", "This checkout", *others], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
