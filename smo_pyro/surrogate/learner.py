"""The surrogate as an object of its own."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Self

import numpy as np
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor, nn

from smo_pyro.options import Surrogate
from smo_pyro.support.archive import Record, write_record
from smo_pyro.support.errors import InputError, nearest
from smo_pyro.support.files import Location, prepare_output
from smo_pyro.support.normals import normal_parts
from smo_pyro.support.printing import Printable, name_of, range_in_words
from smo_pyro.surrogate import storage
from smo_pyro.surrogate.blocking import Blocking, blocked
from smo_pyro.surrogate.domain import Domain
from smo_pyro.surrogate.ensemble import Ensemble
from smo_pyro.surrogate.exact import Formulas
from smo_pyro.surrogate.inputs import flattened
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.prediction import Columns, Prediction, Unflattened, deviations, marginal

EXACT_DEVIATION = 1e-3  # of the labels' scatter: a guide needs a density to follow
ROUNDING = 1e-6


class TrainedSurrogate(Printable, nn.Module):
    """Microstructures -> a distribution of the properties in `names`.

    It comes from `train`, `load_surrogate` or `Result.surrogate`. It is frozen and unknown to
    Pyro's param store, so SVI cannot change it. `Study(surrogate=...)` trains a copy further.

    Args:
        settings: Its networks and their training.
        layout: What it takes and what it gives.
        formulas: Computes the properties that the layout calls exact.
        device: Where it computes.
    """

    centre: Tensor  # of the newest labels, for each of `layout.names`
    spread: Tensor

    def __init__(
        self,
        settings: Surrogate,
        layout: Layout,
        formulas: Formulas | None = None,
        device: str = "cpu",
    ) -> None:
        super().__init__()
        self.settings, self.layout, self.formulas = settings, layout, formulas
        self.names = layout.names
        """The columns of a prediction."""
        self.blockings: dict[str, Blocking] = {}
        self.ranges: dict[str, tuple[float, float]] = {}
        """The lowest and highest value of each input among its labels."""
        self.errors: dict[str, float] = {}
        """The root mean square error of each learnt property, on held-out labels."""
        self.domain: Domain | None = None
        """The kind of image among its labels. None for a surrogate of an earlier release."""
        self.seen = np.empty(0, np.uint64)  # a digest of each label that has trained it
        self.ensemble = Ensemble(settings, layout) if layout.learnt else None
        self.register_buffer("centre", torch.zeros(len(layout.names)))
        self.register_buffer("spread", torch.ones(len(layout.names)))
        try:
            self.to(device, torch.float32)
        except (RuntimeError, AssertionError) as error:
            raise InputError(f"device = {device!r} cannot be used here: {error}") from None
        self.eval().requires_grad_(False)

    def forward(
        self, microstructures: Tensor, *unnamed: object, **inputs: Tensor | float
    ) -> TorchDistribution:
        """The properties, with batch shape (...) and event shape (names,). It is differentiable.

        Args:
            microstructures: (..., *shape) phase numbers.
            *unnamed: Refused, since other inputs go by name.
            **inputs: The simulator's other inputs, each broadcast against the batch shape.
        """
        if unnamed:
            raise InputError(
                "give the surrogate other inputs by name, as surrogate(x, conductivity_1=k)"
            )
        layout, given = self.layout, torch.as_tensor(microstructures, dtype=torch.float32)
        batch, images, numbers = flattened(given, layout.shape, inputs, layout.inputs)
        images, numbers = images.to(self.centre.device), numbers.to(self.centre.device)
        loc, root = images.new_empty(len(images), 0), images.new_empty(len(images), 0, 0)
        if self.ensemble is not None:
            learnt = self.ensemble(images, numbers)
            if (parts := normal_parts(learnt)) is None:
                if self.names != layout.names:
                    raise InputError(
                        f"this surrogate's prediction is not normal, so its columns cannot be "
                        f"chosen or reordered; name {', '.join(layout.names)}, in that order"
                    )
                return Unflattened(learnt, batch, self.names, given.device, images.device)
            loc, root = self._with_blocked(images, *parts)
        loc, root = self._with_exact(images, loc, root)
        loc, root = marginal(
            loc, root, [(layout.learnt + layout.exact).index(n) for n in self.names]
        )
        loc, root = loc.reshape(*batch, *loc.shape[1:]), root.reshape(*batch, *root.shape[1:])
        return Prediction(loc.to(given.device), root.to(given.device), self._columns(given.device))

    def select(self, names: Sequence[str]) -> Self:
        """The same surrogate with these columns, such as a utility's `names`.

        Args:
            names: Any of the properties that it knows, in any order.
        """
        names = (names,) if isinstance(names, str) else tuple(names)
        for name in names:
            if name not in self.layout.names:
                hint = nearest(str(name), self.layout.names)
                raise InputError(f"the surrogate was not trained on {name!r}; {hint}")
        if not names or len(set(names)) < len(names):
            raise InputError(f"name one or more properties, each once, not {list(names)}")
        selected = copy.copy(self)
        selected.names = names
        return selected

    def save(self, path: Location) -> None:
        """Write it for `load_surrogate`, as arrays and JSON.

        Args:
            path: A file that ends in .npz.
        """
        write_record(prepare_output(path, [storage.SUFFIX]), self.to_record())

    def to_record(self) -> Record:
        """A tree of plain values and arrays."""
        settings = dict(self.settings)
        if callable(settings["network"]):
            settings["network"] = None
        geometry = self.formulas and self.formulas.geometry
        return {
            storage.FORMAT_KEY: storage.FORMAT,
            "names": self.names,
            "layout": asdict(self.layout),
            "settings": settings,
            "geometry": asdict(geometry) if geometry else None,
            "blockings": {name: asdict(blocking) for name, blocking in self.blockings.items()},
            "ranges": self.ranges,
            "errors": self.errors,
            "domain": self.domain and self.domain.to_record(),
            "seen": self.seen,
            "weights": {key: weight.cpu().numpy() for key, weight in self.state_dict().items()},
        }

    def __repr__(self) -> str:
        return f"TrainedSurrogate(names={self.names}, shape={self.layout.shape})"

    def _rows(self) -> list[tuple[str, str]]:
        layout, network = self.layout, name_of(self.settings.network)
        if self.settings.ensemble > 1:
            network += f", an ensemble of {self.settings.ensemble}"
        rows = [("images", f"{' x '.join(map(str, layout.shape))}, {layout.phases} phases")]
        rows += [(f"input {name}", range_in_words(*ends)) for name, ends in self.ranges.items()]
        rows += [("network", network)]
        rows += [("trained on", f"{len(self.seen)} labels")] if len(self.seen) else []
        for name in self.names:
            text = "computed from the image" if name in layout.exact else "learnt"
            if name in self.errors:
                scatter = float(self.spread[layout.names.index(name)])
                text += f"; held-out labels scatter by {scatter:.2g}, its errors by "
                text += f"{self.errors[name]:.2g}"
            if name in self.blockings:
                text += f"; {self.blockings[name].value:.2g} where no path crosses"
            rows.append((name, text))
        return rows

    def _with_blocked(self, images: Tensor, loc: Tensor, root: Tensor) -> tuple[Tensor, Tensor]:
        if not self.blockings or not len(images):
            return loc, root
        closed = blocked(self.blockings, images.detach().round().byte().cpu().numpy())
        means, widths, shrinking = loc.clone(), deviations(root), torch.ones_like(loc)
        for name, blocking in self.blockings.items():
            where = torch.from_numpy(closed[name]).to(loc.device), self.layout.learnt.index(name)
            # The network's slope stays, to lead a search out of a region that is all blocked.
            slope = loc[where] - loc[where].detach()
            if blocking.ceiling is not None:
                slope = slope * abs(blocking.value) / blocking.ceiling
            means[where] = blocking.value + slope
            shrinking[where] = blocking.deviation / widths[where]
        return means, shrinking[..., None] * root

    def _with_exact(self, images: Tensor, loc: Tensor, root: Tensor) -> tuple[Tensor, Tensor]:
        """The exact columns follow the learnt ones."""
        layout = self.layout
        if self.formulas is None or not set(self.names) & set(layout.exact):
            return loc, root
        values = self.formulas(images, layout.phases, layout.exact)
        spread = self.spread[[layout.names.index(name) for name in layout.exact]]
        deviation = EXACT_DEVIATION * spread + ROUNDING * values.detach().abs()
        diagonal = torch.cat([torch.zeros_like(loc), deviation], 1).diag_embed()
        padded = nn.functional.pad(root, [0, len(layout.exact)] * 2)
        return torch.cat([loc, values], 1), padded + diagonal

    def _columns(self, device: torch.device) -> Columns:
        places = [self.layout.names.index(name) for name in self.names]
        ceilings = {name: b.ceiling for name, b in self.blockings.items() if b.ceiling is not None}
        centre, spread = self.centre[places].to(device), self.spread[places].to(device)
        return Columns(self.names, centre, spread, ceilings)


def from_record(
    record: Record,
    network: Callable | None = None,
    formulas: Formulas | None = None,
    device: str = "cpu",
) -> TrainedSurrogate:
    """A user's `network` and `formulas` are code, which no record holds."""
    stored = storage.checked(record)
    settings = stored.settings
    if settings.network is None:
        if network is None:
            raise InputError(
                "this surrogate has a network of your own; give its study, or `network`"
            )
        settings = settings.replace(network=network)
    if stored.geometry is not None:
        formulas = Formulas(stored.geometry.simulator(), stored.geometry)
    for name in stored.layout.exact:
        if formulas is None or name not in formulas.source.exact_outputs:
            raise InputError(f"this surrogate computes {name} by your simulator; give its `study`")
    with torch.random.fork_rng([]):
        surrogate = TrainedSurrogate(settings, stored.layout, formulas, device)
    load_weights(surrogate, stored.weights)
    surrogate.blockings, surrogate.seen = stored.blockings, stored.seen
    surrogate.ranges, surrogate.errors = stored.ranges, stored.errors
    if record.get("domain"):
        surrogate.domain = Domain.from_record(record["domain"])
    return surrogate.select(stored.names)


def load_weights(surrogate: TrainedSurrogate, weights: Mapping[str, np.ndarray]) -> None:
    try:
        surrogate.load_state_dict({key: torch.from_numpy(array) for key, array in weights.items()})
    except RuntimeError as error:
        detail = " ".join(str(error).splitlines()[1:2]).strip()
        raise InputError(f"the stored weights do not fit the network: {detail:.200}") from None
