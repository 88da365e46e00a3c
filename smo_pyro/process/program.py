"""An external program as the function of a process. Imports no torch."""

import json
import re
import sys
import tempfile
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from smo_pyro.identity.command_files import command_files
from smo_pyro.process.setting import Value
from smo_pyro.support.children import ProgramFailed, check_command, last_words, run_program
from smo_pyro.support.errors import InputError, nearest
from smo_pyro.support.files import Location

FORMATS = ("npy", "txt")
FIELDS = ("settings", "output", "seed", "python")
WORD = r"[^\W\d]\w*"


class Program:
    """`CommandProcess` explains the arguments."""

    def __init__(
        self,
        arguments: Sequence[Location],
        names: Collection[str],
        *,
        timeout: float,
        format: str,
        folder: Location,
    ) -> None:
        # Private, so that a run may resume from another folder or with more time.
        self._timeout, self._folder = timeout, Path(folder).absolute()
        self.arguments = check_command(arguments, self._folder, timeout)
        self.format = format.lower()
        if self.format not in FORMATS:
            raise InputError(f"format is {format!r}; use one of {', '.join(FORMATS)}")
        _check_placeholders(self.arguments, names)

    def __call__(self, settings: dict[str, Value], rng: np.random.Generator) -> np.ndarray:
        with tempfile.TemporaryDirectory(prefix="smo-pyro-") as name:
            scratch = Path(name)
            given, output = scratch / "settings.json", scratch / f"microstructure.{self.format}"
            given.write_text(json.dumps(settings))
            own = given, output, rng.integers(2**31 - 1), sys.executable
            fields = settings | dict(zip(FIELDS, own, strict=True))
            placeholder = _placeholder(settings)
            arguments = [
                placeholder.sub(lambda found: str(fields.get(found[1], found[0])), argument)
                for argument in self.arguments
            ]
            try:
                run_program(arguments, self._folder, scratch, self._timeout)
                return self._read(output)
            except ProgramFailed as failure:
                said = f"{' '.join(self.arguments)} {failure}\n{last_words(scratch)}"
                raise ProgramFailed(said.strip()) from None

    def describe(self) -> dict[str, object]:
        """All that fixes its microstructures, as JSON values."""
        scripts = command_files(self.arguments, self._folder)
        return {"command": list(self.arguments), "format": self.format, "scripts": scripts}

    def _read(self, output: Path) -> np.ndarray:
        if not output.exists():
            raise ProgramFailed("wrote nothing to {output}")
        try:
            if self.format == "npy":
                return np.load(output, allow_pickle=False)
            return np.loadtxt(output, ndmin=2)
        except (ValueError, EOFError) as error:
            raise ProgramFailed(f"wrote no {self.format} file to {{output}}: {error}") from None


def _placeholder(names: Collection[str]) -> re.Pattern[str]:
    """A word in braces, or a setting's name, which may hold spaces or signs."""
    return re.compile(rf"\{{({'|'.join([*map(re.escape, names), WORD])})\}}")


def _check_placeholders(arguments: Sequence[str], names: Collection[str]) -> None:
    placeholder = _placeholder(names)
    used = [name for argument in arguments for name in placeholder.findall(argument)]
    if taken := [name for name in names if name in FIELDS]:
        raise InputError(f"{{{taken[0]}}} has a meaning of its own; rename that setting")
    for argument in arguments:
        # Braces inside a shell's or awk's code do not stand alone.
        alone = placeholder.fullmatch(argument.rpartition("=")[2])
        if alone and alone[1] not in (*FIELDS, *names):
            raise InputError(f"{alone[0]} is unknown; {nearest(alone[1], [*FIELDS, *names])}")
    if "output" not in used:
        raise InputError("the command needs {output}, the file for its microstructure")
    if "settings" not in used and (lost := [name for name in names if name not in used]):
        raise InputError(
            f"{lost[0]} would not reach the program; add {{{lost[0]}}} or {{settings}}"
        )
