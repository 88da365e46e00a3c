"""A run's draws as the DataTree that ArviZ reads."""

import numpy as np
import xarray as xr

from smo_pyro.scoring.result import Result

_PREDICTIVE_DRAWS = 64
_FORMAT = 1
_TAKEN = ("chain", "draw", "property", "label", "labels")


def to_datatree(result: Result) -> xr.DataTree:
    """A run's draws for ArviZ. The groups, with their dimensions, are:

    posterior: each latent and deterministic site under the fitted guide (chain, draw, ...).
    observed_data: `kappa` from the verification solves (solve, property).
    predictions: the surrogate's `kappa_mean` and `kappa_std` there (solve, property).
    posterior_predictive: `kappa` from normals with those moments (chain, draw, solve, property).
    constant_data: the design's parameters, and the training `labels` (label, property).
    optimization: the `bound` (step) with each step's round, and `believed` (round).

    Args:
        result: A finished run.
    """
    names, size = {"property": list(result.names)}, len(result.names)
    solves = names | {"solve": np.arange(len(result.after.properties))}
    per_solve = ("solve", "property")
    shape = (1, _PREDICTIVE_DRAWS, *result.predicted_mean.shape)
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    predictive = result.predicted_mean + result.predicted_std * noise
    sites = {
        _key(site): (("chain", "draw", *_dimensions(site, values.shape[1:], size)), values[None])
        for site, values in result.guide_draws.items()
    }
    design = {
        _key(name): (_dimensions(name, value.shape, size), value.detach().cpu().numpy())
        for name, value in result.params.items()
    }
    moments = {"kappa_mean": result.predicted_mean, "kappa_std": result.predicted_std}
    groups = {
        "/": xr.Dataset(attrs=_attributes(result)),
        "posterior": _numbered(xr.Dataset(sites, names)),
        "observed_data": xr.Dataset({"kappa": (per_solve, result.after.properties)}, solves),
        "predictions": xr.Dataset({key: (per_solve, v) for key, v in moments.items()}, solves),
        "posterior_predictive": _numbered(
            xr.Dataset({"kappa": (("chain", "draw", *per_solve), predictive)}, solves)
        ),
        "constant_data": xr.Dataset(
            design | {"labels": (("label", "property"), result.labelled)}, names
        ),
        "optimization": _optimization(result),
    }
    return xr.DataTree.from_dict(groups)


def _key(name: str) -> str:
    if name in _TAKEN:
        return f"{name}_"
    return name.replace("/", "_")  # a slash would start a group


def _dimensions(site: str, shape: tuple[int, ...], properties: int) -> tuple[str, ...]:
    numbered = tuple(f"{_key(site)}_dim_{axis}" for axis in range(len(shape)))
    if site == "kappa" and shape[-1:] == (properties,):
        return (*numbered[:-1], "property")
    return numbered


def _numbered(data: xr.Dataset) -> xr.Dataset:
    missing = {
        name: np.arange(size) for name, size in data.sizes.items() if name not in data.coords
    }
    return data.assign_coords(missing)


def _optimization(result: Result) -> xr.Dataset:
    rounds = result.rounds
    lengths = [len(entry.bound) for entry in rounds]
    return _numbered(
        xr.Dataset(
            {
                "bound": ("step", np.concatenate([entry.bound for entry in rounds])),
                "believed": ("round", [entry.believed for entry in rounds]),
            },
            {
                "round_of_step": ("step", np.repeat(np.arange(len(rounds)), lengths)),
                "labels_used": ("round", [entry.labels for entry in rounds]),
            },
        )
    )


def _attributes(result: Result) -> dict[str, str | int | float]:
    score = result.score
    return {
        "format": _FORMAT,
        "inference_library": "pyro",
        "seed": str(result.seed),  # may exceed netCDF's integers
        "score_kind": score.kind,
        "score": score.value,
        "score_low": score.low,
        "score_high": score.high,
        **{f"{name}_version": version for name, version in result.versions.items()},
    }
