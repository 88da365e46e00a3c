"""An external program as the simulator: a file in, JSON out."""

import json
import logging
import re
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from smo_pyro.identity.command_files import command_files
from smo_pyro.physics.inputs import (
    Defaults,
    Inputs,
    checked_inputs,
    declared_inputs,
    flaw_in,
    inputs_of,
)
from smo_pyro.physics.simulator import as_row, checked_names, checked_seeds
from smo_pyro.support.children import ProgramFailed, check_command, last_words, run_program, tail
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location

logger = logging.getLogger(__name__)

FORMATS = ("npy", "txt")
FIELDS = ("input", "output", "seed", "python")
# `${name}` is a shell's variable, and no input.
PLACEHOLDER = re.compile(rf"(?:(?<!\$)|(?=.(?:{'|'.join(FIELDS)})}}))\{{([A-Za-z_]\w*)}}", re.ASCII)
PARSED_BYTES = 2**20


class CommandSimulator:
    """Runs `arguments`, without a shell, once for each microstructure.

    In an argument, `{input}` stands for the file of phase numbers (the last argument if it is not
    named), `{seed}` for the label's seed, and `{python}` for this interpreter. The program prints
    a JSON object that holds `names`, or writes it to `{output}`. Any other `{name}` is an input,
    which a model may give, one number a solve.

    Args:
        arguments: The program and its arguments.
        names: The properties.
        timeout: Seconds after which a solve is killed and counts as failed.
        format: "npy", or "txt" for one line of numbers a row.
        folder: Where the program runs; by default the current folder.
        inputs: The inputs that every solve needs: their names, or a mapping to their defaults.
            Other braces stay as they are unless the model gives that input.
    """

    def __init__(
        self,
        arguments: Sequence[Location],
        names: Sequence[str],
        *,
        timeout: float = 86_400,
        format: str = "npy",
        folder: Location = ".",
        inputs: Iterable[str] | Defaults = (),
    ) -> None:
        self.arguments = check_command(arguments, Path(folder).absolute(), timeout)
        if format.lower() not in FORMATS:
            raise InputError(f"format is {format!r}; use one of {', '.join(FORMATS)}")
        self.names = self.outputs = checked_names(names)
        self.format = format.lower()
        self._declared = declared_inputs(inputs)
        self._placeholders = PLACEHOLDER.findall(" ".join(self.arguments))
        for name in self._declared:
            if name in FIELDS:
                raise InputError(f"{{{name}}} has a meaning of its own; rename that input")
            if name not in self._placeholders:
                raise InputError(f"the input {name} would not reach the program; add {{{name}}}")
        # Private, so that a run may resume from another folder or with more time.
        self._timeout, self._folder = float(timeout), Path(folder).absolute()

    @property
    def inputs(self) -> dict[str, float | None]:
        """The other placeholders in the arguments, each with its default."""
        return {name: self._declared.get(name) for name in self._placeholders if name not in FIELDS}

    def __call__(
        self, images: np.ndarray, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> np.ndarray:
        """The labels (N, names), with a row of NaN for a failed solve.

        Args:
            images: Phase numbers (N, *shape).
            seeds: (N,); fresh ones by default.
            inputs: (N,) numbers for any of `self.inputs`.
        """
        return self.with_errors(images, seeds, inputs)[0]

    def with_errors(
        self, images: np.ndarray, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> tuple[np.ndarray, dict[int, str]]:
        """The labels (N, names), and why each row of NaN failed.

        Args:
            images: Phase numbers (N, *shape).
            seeds: (N,); fresh ones by default.
            inputs: (N,) numbers for any of `self.inputs`.
        """
        columns = checked_inputs(inputs, self.inputs, len(images))
        defaults = self._defaults_beside(columns)
        values, errors = np.full((len(images), len(self.names)), np.nan), {}
        for index, seed in enumerate(checked_seeds(seeds, len(images)).tolist()):
            given = defaults | inputs_of(columns, index)
            if flaw := flaw_in(given):
                errors[index] = flaw
                continue
            with tempfile.TemporaryDirectory(prefix="smo-pyro-") as name:
                scratch = Path(name)
                try:
                    printed = self._run(images[index], seed, given, scratch)
                    values[index] = parsed_row(printed, self.names)
                except ProgramFailed as failure:
                    said = last_words(scratch)
                    errors[index] = f"{' '.join(self.arguments)} {failure}\n{said}".strip()
        return values, errors

    def describe(self) -> dict[str, object]:
        """All that fixes its labels, as JSON values."""
        described: dict[str, object] = {
            "command": list(self.arguments),
            "scripts": command_files(self.arguments, self._folder),
            "names": list(self.names),
        }
        if defaults := {name: value for name, value in self._declared.items() if value is not None}:
            described["inputs"] = defaults
        return described

    def _defaults_beside(self, given: Mapping[str, object]) -> dict[str, float]:
        defaults = {}
        for name, default in self.inputs.items():
            if default is not None:
                defaults[name] = default
            elif name in self._declared and name not in given:
                raise InputError(
                    f"the command needs the input {name}; let the model give it, or set a default"
                )
            elif name not in given and any(_stands_alone(name, a) for a in self.arguments):
                _warn_of_literal(name)
        return defaults

    def _run(self, image: np.ndarray, seed: int, inputs: dict[str, float], scratch: Path) -> str:
        source, output = scratch / f"microstructure.{self.format}", scratch / "result.json"
        phases = np.asarray(image, dtype=np.uint8)
        if self.format == "npy":
            np.save(source, phases)
        else:
            np.savetxt(source, phases.reshape(-1, phases.shape[-1]), fmt="%d")
        fields = {"input": source, "output": output, "seed": seed, "python": sys.executable}
        fields |= {name: repr(value).removesuffix(".0") for name, value in inputs.items()}
        used = self._placeholders
        template = self.arguments if "input" in used else (*self.arguments, "{input}")
        arguments = [PLACEHOLDER.sub(lambda m: str(fields.get(m[1], m[0])), a) for a in template]
        run_program(arguments, self._folder, scratch, self._timeout)
        return tail(output if "output" in used else scratch / "stdout", PARSED_BYTES)


def parsed_row(text: str, names: tuple[str, ...]) -> np.ndarray:
    """The last JSON object that starts a line, so that a program may also print a log."""
    for start in reversed([match.end() - 1 for match in re.finditer(r"(?m)^\{", text)]):
        with suppress(json.JSONDecodeError):
            result = json.JSONDecoder().raw_decode(text, start)[0]
            try:
                row = as_row(result, names)
            except InputError as error:
                raise ProgramFailed(f"gave a wrong result: {error}") from None
            if not np.isfinite(row).all():
                raise ProgramFailed(f"gave a result that is not finite: {result!r:.200}")
            return row
    raise ProgramFailed("gave no JSON object")


def _stands_alone(name: str, argument: str) -> bool:
    """Unlike the braces inside a shell's or awk's code."""
    return argument.rpartition("=")[2] == f"{{{name}}}"


@cache
def _warn_of_literal(name: str) -> None:
    logger.warning("No input %s was given, so the command gets {%s} as it is written.", name, name)
