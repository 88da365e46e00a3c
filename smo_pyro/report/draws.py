"""A run's draws as the DataTree that ArviZ reads."""

import numpy as np
import xarray as xr

from smo_pyro.scoring.result import Result
from smo_pyro.scoring.site_draws import Sites

_PREDICTIVE_DRAWS = 64
_FORMAT = 2
_TAKEN = ("chain", "draw", "property", "unit", "label", "labels")


def to_datatree(result: Result) -> xr.DataTree:
    """A run's draws for ArviZ. The groups, with their dimensions, are:

    prior: each latent and deterministic site of the model at the design (chain, draw, ...).
    given_data: the same given the model's observed sites, if they inform any.
    posterior: the same given the utility too. Its attributes say how far it can be trusted.
    guide: the same under the fitted guide.
    observed_data: `kappa` from the verification solves (solve, property).
    predictions: the surrogate's `kappa_mean` and `kappa_std` there (solve, property).
    posterior_predictive: `kappa` from normals with those moments (chain, draw, solve, property).
    constant_data: the design's parameters, and the training `labels` (label, property).
    optimization: the `bound` (step) with each step's round, and `believed` (round).

    A result of an earlier release gives format 1, in which `posterior` holds the guide's draws.

    Args:
        result: A finished run.
    """
    names, size = _properties(result), len(result.names)
    solves = names | {"solve": np.arange(len(result.after.properties))}
    per_solve = ("solve", "property")
    shape = (1, _PREDICTIVE_DRAWS, *result.predicted_mean.shape)
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    predictive = result.predicted_mean + result.predicted_std * noise
    design = {
        _key(name): (_dimensions(name, value.shape, size), value.detach().cpu().numpy())
        for name, value in result.params.items()
    }
    moments = {"kappa_mean": result.predicted_mean, "kappa_std": result.predicted_std}
    groups = {
        "/": xr.Dataset(attrs=_attributes(result)),
        **_site_groups(result),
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


def _site_groups(result: Result) -> dict[str, xr.Dataset]:
    def group(sites: Sites) -> xr.Dataset:
        variables = {}
        for site, values in sites.items():
            dimensions = _dimensions(site, values.shape[1:], len(result.names))
            variables[_key(site)] = (("chain", "draw", *dimensions), values[None])
        return _numbered(xr.Dataset(variables, _properties(result)))

    draws = result.draws
    if draws is None:
        return {"posterior": group(result.guide_draws)}
    groups = {"prior": group(draws.prior), "guide": group(result.guide_draws)}
    groups["posterior"] = group(draws.posterior).assign_attrs(
        source=draws.source,
        proposals=draws.proposals,
        ess=draws.ess,
        pareto_k=np.nan if draws.pareto_k is None else draws.pareto_k,
        warning=draws.warning() or "",
    )
    if draws.given_data:
        groups["given_data"] = group(draws.given_data)
        groups["prior"].attrs["note"] = "its properties are the surrogate's, far from its labels"
    return groups


def _properties(result: Result) -> dict[str, object]:
    """The coordinates along the dimension `property`."""
    coordinates: dict[str, object] = {"property": list(result.names)}
    units = [result.naming.unit(name) for name in result.names]
    if any(units):
        coordinates["unit"] = ("property", units)
    return coordinates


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
    score, naming = result.score, result.naming
    known: dict[str, str | int | float] = {}
    if naming.phase_names:
        known["phase_names"] = ", ".join(naming.phase_names)
    if naming.pixel_size and naming.length_unit:
        known |= {"pixel_size": float(naming.pixel_size), "length_unit": naming.length_unit}
    return {
        "format": 1 if result.draws is None else _FORMAT,
        "inference_library": "pyro",
        "seed": str(result.seed),  # may exceed netCDF's integers
        "score_kind": score.kind,
        "score": score.value,
        "score_low": score.low,
        "score_high": score.high,
        **known,
        **{f"{name}_version": version for name, version in result.versions.items()},
    }
