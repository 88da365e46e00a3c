"""A member that learns cheap simulators' outputs, and how the wanted properties relate to them."""

import torch
from torch import Tensor, nn
from torch.distributions import Distribution, MultivariateNormal

from smo_pyro.options import Surrogate
from smo_pyro.surrogate.examples import Examples, Minibatch
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.members import TYPICAL_ERROR, BuiltIn, map_loss, misfit, ridge
from smo_pyro.surrogate.networks import PooledNetwork, encode, roughly
from smo_pyro.surrogate.patterns import pattern_count, patterns
from smo_pyro.surrogate.regression import regress
from smo_pyro.surrogate.scaling import LIMIT, Scaling
from smo_pyro.surrogate.training import Effort, descend

OWN_SHARES = (0.25, 0.75)  # of a minibatch: the least and the most for the costly labels
WORTH, WORTH_WITH_MAPS = 2, 10  # of a costly label in training, in cheap ones
CHEAP_IMAGES = 512  # that fix the cheap outputs' last layer
CHEAP_RIDGE = 0.1  # in labels
REGRESSION_IMAGES = 1024  # the labels are turned in as many ways as fit into so many
MOST_VIEWS = 4
FEATURES_SHARE = 0.1  # of the labels' variance, that the prior leaves to the network's features
LEAST_SCALE = 1e-3
UNCORRELATED = 4  # labels' worth of belief that the properties' errors are


class Related(BuiltIn):
    """Its features come mostly from cheap labels, and its last layer from a Bayesian regression
    of the costly ones: on the predicted cheap outputs, and with a tighter prior on all features.
    """

    network: PooledNetwork
    middle: Tensor  # (F,) of the features
    doubt: Tensor  # (P, F + 1, D): a root of the last layer's posterior covariance

    def __init__(self, layout: Layout, full: bool) -> None:
        super().__init__("pooled", layout, full)
        self.patterns = pattern_count(layout.phases - 1, len(layout.shape))
        count, width = self.network.readout.in_features + self.patterns, self.network.width
        self.network.readout = nn.Linear(count, self.network.readout.out_features)
        self.cheap_readout = nn.Linear(count, len(layout.cheap))
        self.cheap_local = nn.Linear(width, layout.cheap_maps) if layout.cheap_maps else None
        self.cheap_scaling = Scaling(len(layout.cheap), linear=False)
        self.register_buffer("middle", torch.zeros(count))
        terms = len(layout.cheap) + self.patterns + count + 1
        self.register_buffer("doubt", torch.zeros(self.size, count + 1, terms))
        self.trainable = list(self.parameters())

    def forward(self, images: Tensor, inputs: Tensor) -> Distribution:
        pooled = self._features(images, inputs)[1]
        doubt = (_with_ones(pooled - self.middle) @ self.doubt).square().sum(-1).T
        return self._widened(*self._normal(self.network.readout(pooled)), doubt)

    def prepare(self, examples: Examples) -> None:
        """Training on labels alone follows, which the regression knows nothing of."""
        super().prepare(examples)
        self.doubt.zero_()

    def draw_weights(self, inflation: Tensor) -> None:
        """Put a draw of the last layer in the place of its posterior."""
        noise = torch.randn(self.size, self.doubt.shape[-1], 1).to(self.doubt)
        change = inflation[:, None] * (self.doubt @ noise)[..., 0]
        self.network.readout.weight[: self.size] += change[:, :-1]
        self.network.readout.bias[: self.size] += change[:, -1] - change[:, :-1] @ self.middle
        self.doubt.zero_()

    def learn(
        self,
        own: Examples,
        held_out: Examples,
        cheap: Examples,
        settings: Surrogate,
        effort: Effort,
    ) -> Distribution:
        """Only the regression sees `held_out`. Returns what it predicts of each from the others."""
        labels, device = own.followed_by(held_out), self.middle.device
        self.prepare(labels)
        self.cheap_scaling.fit(torch.cat(list(cheap.views.values())))
        worth = len(own) * (WORTH if own.maps is None else WORTH_WITH_MAPS)
        share = min(max(worth / (worth + len(cheap)), OWN_SHARES[0]), OWN_SHARES[1])
        size = int(share * settings.batch_size) if len(own) else 0

        def loss() -> Tensor:
            batches = [cheap.minibatch(settings.batch_size - size, views=2, recent=True)]
            batches += [own.minibatch(size, views=2)] if size else []
            return self._joint_loss(*(batch.to(device) for batch in batches))

        descend(self, loss, len(own), settings, effort)
        with torch.no_grad(), roughly():
            loc, doubt = self._relate(labels, self._basis(self._polish_cheap(cheap)))
            root = self._normal(self.network.readout.bias[None])[1]
            return self._widened(loc[len(own) :], root, doubt[len(own) :])

    def _features(self, images: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        scaled = inputs if self.inputs is None else self.inputs(inputs)
        encoded = encode(images, self.phases)
        cells, pooled = self.network.features(encoded, scaled)
        return cells, torch.cat([patterns(encoded), pooled], 1)

    def _standardised(self, images: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        cells, pooled = self._features(images, inputs)
        local = self.network.local
        maps = local(cells).movedim(-1, 1) if local is not None and self.training else None
        return *self._normal(self.network.readout(pooled)), maps

    def _widened(self, loc: Tensor, root: Tensor, doubt: Tensor) -> Distribution:
        """`doubt` (N, P) adds to the standardised variances."""
        root = root * (1 + doubt / root.square().sum(-1)).sqrt()[..., None]
        mean, root = self.scaling.restored(loc, root)
        return MultivariateNormal(mean, scale_tril=root, validate_args=False)

    def _joint_loss(self, *batches: Minibatch) -> Tensor:
        """Of a cheap minibatch, and perhaps a costly one, in one pass."""
        sizes = [len(batch.images) for batch in batches]
        images = torch.cat([batch.images for batch in batches])
        inputs = torch.cat([batch.inputs for batch in batches])
        cells, pooled = (part.split(sizes) for part in self._features(images, inputs))
        heads = [
            (self.cheap_readout, self.cheap_local, self.cheap_scaling),
            (self.network.readout, self.network.local, self.scaling),
        ]
        loss = images.new_zeros(())
        for index, batch in enumerate(batches):
            readout, local, scaling = heads[index]
            wanted = scaling(batch.properties)
            part = misfit(readout(pooled[index])[:, : wanted.shape[1]], wanted)
            if local is not None and batch.maps is not None:
                part = part + map_loss(local(cells[index]).movedim(-1, 1), batch.maps)
            loss = loss + part * sizes[index] / len(images)
        return loss

    def _polish_cheap(self, cheap: Examples) -> Tensor:
        """Solves for the cheap outputs' last layer. Returns the features (M, F) that it saw."""
        chunks = [chunk.to(self.middle.device) for chunk in cheap.sweep(CHEAP_IMAGES)]
        pooled = torch.cat([self._features(c.images, c.inputs)[1] for c in chunks])
        errors = self.cheap_scaling(torch.cat([c.properties for c in chunks]))
        errors = (errors - self.cheap_readout(pooled)).double()
        self.middle.copy_(pooled.mean(0))
        scale = pooled.std(0).clamp(min=LEAST_SCALE).double()
        x = (pooled - self.middle) / scale
        for index, column in enumerate(errors.T):
            if (known := ~column.isnan()).any():
                weights = (TYPICAL_ERROR / column[known].abs()).clamp(max=1)
                slopes, offset = ridge(x[known], column[known], weights, CHEAP_RIDGE / len(weights))
                self.cheap_readout.weight[index] += slopes / scale
                self.cheap_readout.bias[index] += offset - slopes @ (self.middle / scale)
        return pooled

    def _basis(self, pooled: Tensor) -> Tensor:
        """(F + 1, D): the regression's terms. They are linear, so its result is a last layer."""
        scale = pooled.std(0).clamp(min=LEAST_SCALE).double()
        standardising = (1 / scale).diag()
        # The features are much alike. Rare directions among them get more of the prior.
        powers, directions = torch.linalg.eigh((pooled / scale).T.cov())
        spread = directions * (powers.clamp(min=0) + 0.01) ** -0.25
        spread /= (spread.square().sum(0) @ powers).clamp(min=1).sqrt()
        cheap = self.cheap_readout.weight.double().T
        terms = [cheap, standardising[:, : self.patterns], standardising @ spread]
        return torch.block_diag(torch.cat(terms, 1), scale.new_ones(1, 1))

    def _relate(self, labels: Examples, basis: Tensor) -> tuple[Tensor, Tensor]:
        """Sets the last layer. Returns each label's left-out mean and its variance, (N, P) each."""
        pooled, values = self._in_views(labels)
        x = _with_ones((pooled - self.middle).double()) @ basis
        single = self.cheap_readout.out_features + self.patterns
        groups = torch.arange(x.shape[-1] - 1, device=x.device).clamp(max=single)
        sizes = x.new_tensor([1 / single] * single + [FEATURES_SHARE])
        readout, left_out, noises = self.network.readout, [], []
        readout.weight.zero_()
        for index, y in enumerate(values.double().unbind(-1)):
            fit = regress(x, y, groups, sizes)
            slopes = basis @ fit.slopes
            readout.weight[index] = slopes[:-1]
            readout.bias[index] = slopes[-1] - slopes[:-1] @ self.middle.double()
            self.doubt[index] = basis @ torch.linalg.cholesky(fit.covariance)
            left_out.append(torch.stack(fit.left_out(x, y)))
            noises.append(fit.noise)
        loc, doubt = torch.stack(left_out, -1).float()
        noise = torch.stack(noises).float()
        self._set_errors(noise, (values[:, 0] - loc) / (noise + doubt).sqrt())
        return loc, doubt

    def _in_views(self, labels: Examples) -> tuple[Tensor, Tensor]:
        """Features (N, V, F) and standardised labels (N, V, P). The first view is the plain one."""
        count = min(max(1, REGRESSION_IMAGES // len(labels)), MOST_VIEWS)
        plain, *others = labels.views
        views = [plain, *(others[i] for i in torch.randperm(len(others))[: count - 1].tolist())]
        inputs, pooled = labels.inputs.to(self.middle), []
        for view in views:
            chunks = zip(view.apply(labels.images).split(32), inputs.split(32), strict=True)
            pooled.append(torch.cat([self._features(x.to(i), i)[1] for x, i in chunks]))
        values = [self.scaling(labels.views[view]) for view in views]
        return torch.stack(pooled, 1), torch.stack(values, 1)

    def _set_errors(self, noise: Tensor, scores: Tensor) -> None:
        """Gives all images the variances `noise` (P,), and the correlation of `scores` (N, P)."""
        bias, size = self.network.readout.bias, self.size
        bias[size : 2 * size] = (noise.sqrt() / TYPICAL_ERROR).log().clamp(-LIMIT, LIMIT)
        if self.full:
            scores = scores.nan_to_num().clamp(-3, 3)
            root = torch.linalg.cholesky(
                scores.T @ scores + UNCORRELATED * torch.eye(size).to(bias)
            )
            bias[2 * size :] = (root / root.diag()[:, None]).flatten()


def _with_ones(x: Tensor) -> Tensor:
    return nn.functional.pad(x, [0, 1], value=1.0)
