"""Properties of properties: a function or a program of what was solved, and of the settings."""

import inspect
import json
import re
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from smo_pyro.identity.code import describe_code
from smo_pyro.identity.command_files import command_files
from smo_pyro.physics.command import FIELDS, PARSED_BYTES, PLACEHOLDER, parsed_row
from smo_pyro.physics.simulator import as_row, checked_names
from smo_pyro.process.setting import Value
from smo_pyro.support.children import ProgramFailed, check_command, last_words, run_program, tail
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location
from smo_pyro.support.generators import global_generators_seeded

type Outcome = list[float] | str
"""The derived properties of one microstructure, or why there are none."""


class Derived:
    """Further properties, from a microstructure's solved ones and from the process's settings.

    Each argument of the function is filled by its name: with that solved property, or else with
    that setting. `setting_NAME` is always the setting. Any other argument keeps its default,
    unless the model gives it as an input. An exception, NaN or None counts as a failed solve.

    Args:
        function: Returns a mapping from `names` to numbers, or lists them in that order. Or a
            program and its arguments, in which `{NAME}` is filled in the same way, and `{input}`
            is a JSON file of them all. It prints a JSON object, or writes one to `{output}`.
        names: The derived properties.
        arguments: Further names to give it, as `**keywords` or in `{input}`.
        timeout: Seconds after which a program is killed, and counts as failed.
        folder: Where a program runs; by default the current folder.
    """

    def __init__(
        self,
        function: Callable[..., object] | Sequence[Location],
        names: Sequence[str],
        *,
        arguments: Sequence[str] = (),
        timeout: float = 86_400,
        folder: Location = ".",
    ) -> None:
        self.names = checked_names(names)
        self._model: _Function | _Program
        if callable(function):
            self._model = _Function(function)
        else:
            self._model = _Program(function, Path(folder).absolute(), timeout)
        listed = checked_names(arguments) if arguments else ()
        self.arguments: dict[str, object] = dict.fromkeys(listed, REQUIRED)
        """Each argument's default."""
        self.arguments |= self._model.arguments(listed)
        if not self.arguments:
            raise InputError(
                "it takes no property and no setting; name each as an argument of the function, "
                "as {NAME} in the command, or in `arguments`"
            )

    def __call__(self, given: Mapping[str, Value], seed: int = 0) -> Outcome:
        """The derived properties in the order of `names`, or a text that says why it failed.

        Args:
            given: The arguments by name.
            seed: For a function that takes `rng`, or a program that takes `{seed}`.
        """
        try:
            row = self._model.row(given, seed, self.names)
        except ProgramFailed as failure:
            return str(failure)
        for name, value in zip(self.names, row, strict=True):
            if not np.isfinite(value):
                return f"{name} is {value}, which is not finite"
        return row.tolist()

    def __repr__(self) -> str:
        return f"Derived({', '.join(self.names)} from {', '.join(self.arguments)})"

    def describe(self) -> dict[str, object]:
        """All that fixes its values, as JSON values."""
        return self._model.describe() | {"names": list(self.names), "arguments": [*self.arguments]}


REQUIRED = inspect.Parameter.empty


class _Function:
    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # some compiled functions have no signature
            parameters = [inspect.Parameter("keywords", inspect.Parameter.VAR_KEYWORD)]
        if any(one.kind is one.POSITIONAL_ONLY for one in parameters):
            raise InputError("the function gets its arguments by name; remove the / from them")
        self._takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters)
        named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        self._defaults = {one.name: one.default for one in parameters if one.kind in named}

    def arguments(self, listed: Sequence[str]) -> dict[str, object]:
        for name in listed:
            if name not in self._defaults and not self._takes_any:
                raise InputError(f"arguments holds {name!r}, which the function does not take")
        return {name: default for name, default in self._defaults.items() if name != "rng"}

    def row(self, given: Mapping[str, Value], seed: int, names: tuple[str, ...]) -> np.ndarray:
        keywords: dict[str, object] = dict(given)
        if "rng" in self._defaults:
            keywords["rng"] = np.random.default_rng(seed)
        try:
            with global_generators_seeded(seed):
                result = self._function(**keywords)
        except (Exception, SystemExit) as error:
            raise ProgramFailed(f"it raised {type(error).__name__}: {error}") from None
        return as_row(result, names, "the derived function")

    def describe(self) -> dict[str, object]:
        return {"function": describe_code(self._function)}


class _Program:
    def __init__(self, command: Sequence[Location], folder: Path, timeout: float) -> None:
        self._command = check_command(command, folder, timeout)
        self._folder, self._timeout = folder, float(timeout)
        self._placeholders = PLACEHOLDER.findall(" ".join(self._command))

    def arguments(self, listed: Sequence[str]) -> dict[str, object]:
        for name in listed:
            is_placed = any(f"{{{name}}}" in part for part in self._command)
            if not is_placed and "input" not in self._placeholders:
                raise InputError(f"{name} would not reach the program; add {{input}} or {{{name}}}")
        return {name: REQUIRED for name in self._placeholders if name not in FIELDS}

    def row(self, given: Mapping[str, Value], seed: int, names: tuple[str, ...]) -> np.ndarray:
        with tempfile.TemporaryDirectory(prefix="smo-pyro-") as folder:
            scratch = Path(folder)
            source, output = scratch / "arguments.json", scratch / "result.json"
            source.write_text(json.dumps(given))
            fields = {"input": source, "output": output, "seed": seed, "python": sys.executable}
            texts = {name: str(value) for name, value in (dict(given) | fields).items()}
            # A setting's name may hold spaces or signs.
            others = [re.escape(f"{{{name}}}") for name in given if not name.isidentifier()]
            placeholder = re.compile("|".join([PLACEHOLDER.pattern, *others]), PLACEHOLDER.flags)
            command = [placeholder.sub(lambda m: texts[m[0][1:-1]], part) for part in self._command]
            if "output" not in self._placeholders:
                output = scratch / "stdout"
            try:
                run_program(command, self._folder, scratch, self._timeout)
                return parsed_row(tail(output, PARSED_BYTES), names)
            except ProgramFailed as failure:
                said = f"{' '.join(self._command)} {failure}\n{last_words(scratch)}"
                raise ProgramFailed(said.strip()) from None

    def describe(self) -> dict[str, object]:
        scripts = command_files(self._command, self._folder)
        return {"command": list(self._command), "scripts": scripts}
