"""The short ways to write a setting. Imports no torch."""

from collections.abc import Mapping, Sequence

from smo_pyro.process.setting import Setting, Value
from smo_pyro.support.errors import InputError, within

type Given = Setting | Sequence[Value] | Value


def as_settings(settings: Mapping[str, Given]) -> dict[str, Setting]:
    if not isinstance(settings, Mapping) or not all(isinstance(name, str) for name in settings):
        raise InputError(f"settings is {settings!r:.80}; give a dict from names to ranges")
    found = {}
    for name, given in settings.items():
        with within(f"settings.{name}"):
            found[name] = as_setting(given)
    return found


def as_setting(given: Given) -> Setting:
    match given:
        case Setting():
            return given
        case str() | bool():
            return Setting(options=(given,))
        case int() | float():
            return Setting(given, given)
        case [str() | bool(), *_]:
            if all(_looks_numeric(option) for option in given):
                raise InputError(f"{given!r} holds text; write a range's numbers without quotes")
            return Setting(options=tuple(given))
        case [low, high]:
            return Setting(low, high)  # type: ignore[arg-type]
    raise InputError(f"{given!r:.80} is not a range [low, high]; give numbers to choose as options")


def _looks_numeric(option: Value) -> bool:
    return isinstance(option, str) and option.lstrip("-").replace(".", "", 1).isdigit()
