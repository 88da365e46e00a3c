"""Recognises the normal distributions, for which much has a closed form."""

from torch import Tensor, distributions


def normal_parts(candidate: object) -> tuple[Tensor, Tensor] | None:
    """The mean (..., P) and Cholesky factor (..., P, P) of a normal; None for anything else."""
    dense = distributions.MultivariateNormal | distributions.LowRankMultivariateNormal
    if isinstance(candidate, dense):
        return candidate.mean, candidate.scale_tril
    if isinstance(candidate, distributions.Independent):
        base = candidate.base_dist
        return (
            (base.loc, base.scale.diag_embed()) if isinstance(base, distributions.Normal) else None
        )
    return None
