"""The arguments that tie the named settings of a process with a gradient together."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from smo_pyro.process.constraints import as_texts, read_constraints
from smo_pyro.process.options.checks import store
from smo_pyro.process.setting import Setting
from smo_pyro.process.totals import GivenShares, Shares, read_shares
from smo_pyro.support.errors import InputError, nearest, within


@dataclass(frozen=True, kw_only=True)
class RangedOptions(ABC):
    """A subclass calls `_check_ties` once its settings are known."""

    shares: GivenShares = ()
    constraints: Sequence[str] = ()
    increments: Mapping[str, float] | None = None

    @property
    @abstractmethod
    def all_settings(self) -> Mapping[str, Setting]:
        """The settings in the order of `phi`, the fixed ones included."""

    @property
    def stepped_settings(self) -> dict[str, Setting]:
        """`all_settings`, each with its step from `increments`."""
        settings = dict(self.all_settings)
        for name, step in (self.increments or {}).items():
            with within("increments"):
                if name not in settings:
                    raise InputError(f"{name!r} is not a setting; {nearest(name, settings)}")
                with within(name):
                    settings[name] = replace(settings[name], step=step)
        return settings

    @property
    def groups(self) -> list[Shares]:
        """The shares, each group with its total."""
        return read_shares(self.shares, self.all_settings)

    def _check_ties(self) -> None:
        if not isinstance(self.increments or {}, Mapping):
            raise InputError(f"increments is {self.increments!r}; give a step for each name")
        settings = self.stepped_settings
        shares, constraints = tuple(self.groups), as_texts(self.constraints)
        read_constraints(settings, shares, constraints)
        store(self, shares=shares, constraints=constraints)
