"""Questions about torch's record of how a tensor was computed."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor


def same_history(first: Tensor, second: Tensor) -> bool:
    """Whether both come from the same parameters by the same steps."""
    if first.grad_fn is None or second.grad_fn is None:
        return first is second or not (first.requires_grad or second.requires_grad)
    pending, seen = [(first.grad_fn, second.grad_fn)], set()
    while pending:
        a, b = pair = pending.pop()
        if a is b or pair in seen:
            continue
        seen.add(pair)
        # A parameter has one node, with nothing behind it, so two such nodes are two parameters.
        if type(a) is not type(b) or not 0 < len(a.next_functions) == len(b.next_functions):
            return False
        pending += [(x[0], y[0]) for x, y in zip(a.next_functions, b.next_functions, strict=True)]  # type: ignore[misc]
    return True


def without_gradient(outputs: Sequence[Tensor], params: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """For each parameter, a mask of the entries that get no gradient from any output."""
    total = sum((output * torch.rand_like(output.double())).sum() for output in outputs)
    if isinstance(total, Tensor) and total.requires_grad:
        slopes = torch.autograd.grad(total, list(params.values()), materialize_grads=True)
    else:
        slopes = tuple(torch.zeros_like(value) for value in params.values())
    return {name: slope == 0 for name, slope in zip(params, slopes, strict=True)}
