"""Shared by the design benchmarks: runs jobs side by side, one core each, and keeps their results.

Everything goes to runs/benchmarks, so a benchmark that is interrupted goes on where it stopped.
"""

import json
import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
OUT = ROOT / "runs" / "benchmarks"
VERIFY = 2048


def _kept(job: tuple[Callable, tuple]) -> Any:
    function, arguments = job
    folder = OUT / "-".join([function.__name__, *map(str, arguments)]).replace(" ", "_")
    answer = folder.with_name(folder.name + ".json")
    if not answer.exists():
        answer.write_text(json.dumps(function(folder, *arguments)))
    return json.loads(answer.read_text())


def run_jobs(function: Callable, cases: Iterable[tuple]) -> dict[tuple, Any]:
    """`function(folder, *case)` for each case."""
    cases = list(cases)
    OUT.mkdir(parents=True, exist_ok=True)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", SMO_PYRO_WORKERS="1")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        answers = pool.map(_kept, [(function, case) for case in cases])
        return dict(zip(cases, answers, strict=True))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(f"{x:.3f}" if isinstance(x, float) else str(x) for x in row), "|")
    print()
