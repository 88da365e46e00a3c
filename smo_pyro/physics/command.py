"""An external program as the simulator: a file in, JSON out."""

import hashlib
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from smo_pyro.children import ONE_THREAD, Child, ending
from smo_pyro.errors import InputError, RunError
from smo_pyro.files import Location
from smo_pyro.physics.simulator import as_row, checked_names, checked_seeds

FORMATS = ("npy", "txt")
SCRIPTS = (".py", ".sh", ".jl", ".m", ".r", ".pl")
QUOTED_BYTES = 2000
PARSED_BYTES = 2**20


class _Failed(Exception):
    """One solve gave no result."""


class CommandSimulator:
    """Runs `arguments`, without a shell, once for each microstructure.

    In an argument, `{input}` stands for the file of phase numbers (the last argument if it is not
    named), `{seed}` for the label's seed, and `{python}` for this interpreter. The program prints
    a JSON object that holds `names`, or writes it to `{output}`.

    Args:
        timeout: Seconds after which a solve is killed and counts as failed.
        format: "npy", or "txt" for one line of numbers a row.
        folder: Where the program runs; by default the current folder.
    """

    def __init__(
        self,
        arguments: Sequence[Location],
        names: Sequence[str],
        *,
        timeout: float = 86_400,
        format: str = "npy",
        folder: Location = ".",
    ) -> None:
        if not isinstance(arguments, list | tuple) or not arguments:
            raise InputError(
                f"the command is {arguments!r}; no shell runs it, so give a list of arguments, "
                'such as ["./solve", "{input}"]'
            )
        if not 0 < timeout < math.inf:
            raise InputError(f"timeout is {timeout}; give a positive number of seconds")
        if format.lower() not in FORMATS:
            raise InputError(f"format is {format!r}; use one of {', '.join(FORMATS)}")
        self.arguments = tuple(map(str, arguments))
        self.names = self.outputs = checked_names(names)
        self.format = format.lower()
        # Private, so that a run may resume from another folder or with more time.
        self._timeout, self._folder = float(timeout), Path(folder).absolute()
        program = self.arguments[0].replace("{python}", sys.executable)
        if not shutil.which(str(self._folder / program) if os.sep in program else program):
            raise InputError(
                f"the command {program!r} is not found or not executable; "
                f"write ./{Path(program).name} for a program in {self._folder}"
            )
        scripts = [self._folder / a for a in self.arguments if a.lower().endswith(SCRIPTS)]
        self.scripts = {
            script.name: hashlib.sha256(script.read_bytes()).hexdigest()[:16]
            for script in scripts
            if script.is_file()
        }

    def __call__(self, images: np.ndarray, seeds: np.ndarray | None = None) -> np.ndarray:
        return self.with_errors(images, seeds)[0]

    def with_errors(
        self, images: np.ndarray, seeds: np.ndarray | None = None
    ) -> tuple[np.ndarray, dict[int, str]]:
        """The labels (N, names), and why each row of NaN failed."""
        values, errors = np.full((len(images), len(self.names)), np.nan), {}
        for index, seed in enumerate(checked_seeds(seeds, len(images)).tolist()):
            with tempfile.TemporaryDirectory(prefix="smo-pyro-") as name:
                scratch = Path(name)
                try:
                    values[index] = self._parsed(self._run(images[index], seed, scratch))
                except _Failed as failure:
                    said = _tail(scratch / "stderr") or _tail(scratch / "stdout")
                    errors[index] = f"{' '.join(self.arguments)} {failure}\n{said}".strip()
        return values, errors

    def describe(self) -> dict[str, Any]:
        return {"command": list(self.arguments), "scripts": self.scripts, "names": list(self.names)}

    def _run(self, image: np.ndarray, seed: int, scratch: Path) -> str:
        source, output = scratch / f"microstructure.{self.format}", scratch / "result.json"
        phases = np.asarray(image, dtype=np.uint8)
        if self.format == "npy":
            np.save(source, phases)
        else:
            np.savetxt(source, phases.reshape(-1, phases.shape[-1]), fmt="%d")
        fields = {"input": source, "output": output, "seed": seed, "python": sys.executable}
        pattern = re.compile(r"\{(input|output|seed|python)\}")
        used = set(pattern.findall(" ".join(self.arguments)))
        template = self.arguments if "input" in used else (*self.arguments, "{input}")
        arguments = [pattern.sub(lambda match: str(fields[match[1]]), part) for part in template]
        with (scratch / "stdout").open("wb") as out, (scratch / "stderr").open("wb") as err:
            try:
                child = Child(
                    arguments, variables=ONE_THREAD, cwd=self._folder, stdout=out, stderr=err
                )
            except OSError as error:
                raise RunError(f"{arguments[0]} did not start: {error.strerror}") from None
        try:
            if code := child.process.wait(self._timeout):
                raise _Failed(ending(code))
        except subprocess.TimeoutExpired:
            raise _Failed(f"passed its time limit of {self._timeout:g} s") from None
        finally:
            child.kill()
        return _tail(output if "output" in used else scratch / "stdout", PARSED_BYTES)

    def _parsed(self, text: str) -> np.ndarray:
        """The last JSON object that starts a line, so that a program may also print a log."""
        for start in reversed([match.end() - 1 for match in re.finditer(r"(?m)^\{", text)]):
            with suppress(json.JSONDecodeError):
                result = json.JSONDecoder().raw_decode(text, start)[0]
                try:
                    row = as_row(result, self.names)
                except InputError as error:
                    raise _Failed(f"gave a wrong result: {error}") from None
                if not np.isfinite(row).all():
                    raise _Failed(f"gave a result that is not finite: {result!r:.200}")
                return row
        raise _Failed("gave no JSON object")


def _tail(path: Path, size: int = QUOTED_BYTES) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read().decode("utf-8-sig", errors="replace").strip()
