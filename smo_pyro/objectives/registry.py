"""Objectives whose study-file keys are the arguments of their class. Imports no torch."""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel, ConfigDict, create_model

REGISTERED: dict[str, str] = {}
"""Each table [objective.KEY], with its class as "module:name". It is loaded on first use."""


def registered_class(key: str) -> Callable:
    return pkgutil.resolve_name(REGISTERED[key])


def table_of(key: str) -> type[BaseModel]:
    """The keys of [objective.KEY], with the types and defaults of the class's arguments."""
    fields: dict[str, Any] = {}
    for name, argument in inspect.signature(registered_class(key)).parameters.items():
        kind = Any if argument.annotation is argument.empty else argument.annotation
        is_required = argument.default is argument.empty
        fields[name] = (kind, ... if is_required else argument.default)
    config = ConfigDict(extra="forbid", arbitrary_types_allowed=True)
    return create_model(key, __config__=config, **fields)
