"""Wall-clock times of the command on an idle machine: `side_by_side.py [CHECKOUT ...]`.

It times Case 1 and the demo for this checkout and each other one, in turn. Then it starts two demos
at once. No variable that limits threads is passed on.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from design_jobs import ROOT, print_table

STUDIES = {"Case 1": "examples/multiphysics.toml", "The demo": "examples/quickstart.toml"}
LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "SMO_PYRO_WORKERS")


def seconds(checkout: Path, arguments: list[str], out: str, copies: int = 1) -> float:
    variables = {name: value for name, value in os.environ.items() if name not in LIMITS}
    variables["PYTHONPATH"] = str(checkout)
    with tempfile.TemporaryDirectory() as scratch:
        start, commands = time.perf_counter(), []
        for copy in range(copies):
            line = [sys.executable, "-m", "smo_pyro", *arguments, "--out", f"{scratch}/{copy}{out}"]
            commands.append(subprocess.Popen(line, cwd=checkout, env=variables))
        if any([command.wait() for command in commands]):  # noqa: C419
            raise RuntimeError(f"{arguments} failed in {checkout}")
        return time.perf_counter() - start


def main(others: list[str]) -> None:
    checkouts, rows = [ROOT, *(Path(other).resolve() for other in others)], []
    for name, study in STUDIES.items():
        # The first solve of a checkout compiles its forms.
        for checkout in checkouts:
            seconds(checkout, ["label", study, "-n", "8"], ".nc")
        rows.append([name, *(seconds(checkout, ["run", study], "") for checkout in checkouts)])
    together = seconds(ROOT, ["run", STUDIES["The demo"]], "", copies=2)
    rows.append(["Two demos at once", together, *[""] * len(others)])
    print_table(["Seconds", "This checkout", *others], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
