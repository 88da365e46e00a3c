"""How formats 1 and 2 described a study."""

import copy

from smo_pyro.design.study import Study
from smo_pyro.identity.code import describe_code
from smo_pyro.run_folder.manifest import Manifest
from smo_pyro.support.plain_data import Record

# They stored every default. These have changed since, and steer a search, but no label or score.
FORMER_DEFAULTS: dict[str, dict[str, tuple[object, ...]]] = {
    "inference": {"steps": (160, 100), "step_size": (0.25,), "starts": (2,)},
    "process": {"sharpness": (25,)},
}


def comparable(earlier: Manifest, now: Record, study: Study) -> tuple[Record, Record]:
    """The stored description and that of `study`, less what differs between releases alone."""
    stored, now = copy.deepcopy(earlier.study), dict(now)
    for table, defaults in FORMER_DEFAULTS.items():
        at_default: frozenset[str] = getattr(now[table], "at_default", frozenset())
        for key in defaults.keys() & at_default:
            if isinstance(stored[table], dict) and stored[table].get(key) in defaults[key]:
                del stored[table][key]
    if "samples" in stored["objective"].get("density", ()):
        now["objective"] = dict.fromkeys(now["objective"], describe_code(study.objective))
    # The paper's preset had another spread in format 1.
    if earlier.format == 1 and _spread(stored) == [1, 1] and _spread(now) == [1, 6]:
        stored["process"]["start_spread"] = [1, 6]
    return stored, now


def _spread(described: Record) -> object:
    process = described["process"]
    return process.get("start_spread") if isinstance(process, dict) else None
