"""The type of all that is stored: a tree of JSON values, and in an archive also arrays."""

from typing import Any

type Record = dict[str, Any]
