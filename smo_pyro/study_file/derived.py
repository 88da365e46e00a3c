"""[derived] -> properties of properties."""

from typing import Self

from pydantic import model_validator

from smo_pyro.options import Positive
from smo_pyro.physics.derived import Derived
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.study_file.table import Table, Texts
from smo_pyro.support.errors import InputError, within


class DerivedTable(Table):
    """Further properties, from a microstructure's solved ones and from the settings.

    Args:
        function: A Python function, as "file.py:name".
        command: Or a program, and its arguments.
        names: The properties that it gives.
        arguments: Further properties and settings that it gets, besides those that it names.
        timeout: Seconds for one call of the command.
    """

    function: str | None = None
    command: list[str] | None = None
    names: Texts
    arguments: Texts = []
    timeout: Positive = 86_400

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.one_of("function", "command") == "function":
            self.only_with("a command", "timeout")
        return self

    def build(self, files: NamedFiles) -> Derived:
        model = self.command or []
        if self.function is not None:
            model = files.load("derived.function", self.function)
            if not callable(model):
                raise InputError(f"derived.function: {self.function} is no function")
        with within("derived"):
            return Derived(
                model,
                self.names,
                arguments=self.arguments,
                timeout=self.timeout,
                folder=files.folder,
            )
