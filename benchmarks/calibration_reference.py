"""The posterior with the solver itself, which shares no code with `calibrate`.

The density of a measured specimen at any settings is a mixture of normals, which a network learns
from so many solves that its own error hardly counts. One normal would not do: the properties are
skewed, and its intervals would be too narrow.
"""

from typing import Self

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor, nn

COMPONENTS, WIDTH = 8, 64
STEPS, BATCH = 6000, 512
POINTS, ZOOMS = {1: 2**9, 3: 2**13}, 5


class Reference(nn.Module):
    def __init__(self, size: int, properties: int) -> None:
        super().__init__()
        self.size, self.properties = size, properties
        last = nn.Linear(WIDTH, (COMPONENTS + 1) * (2 * properties + 1))
        self.network = nn.Sequential(
            nn.Linear(size, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU(), last
        )
        self.register_buffer("centre", torch.zeros(properties))

    def forward(self, positions: Tensor, logs: Tensor) -> Tensor:
        """(M, U) from 0 to 1, and (..., M or 1, P) -> the log densities (..., M)."""
        outputs = self.network(6 * positions - 3).unflatten(1, (COMPONENTS + 1, -1))
        places, log_sizes, shares = outputs.split([self.properties, self.properties, 1], -1)
        # The first row moves and scales the whole mixture.
        log_size = log_sizes[:, :1] - 2
        standard = ((logs - self.centre)[..., None, :] - places[:, :1] / 2) / log_size.exp()
        squares = ((standard - places[:, 1:]) / log_sizes[:, 1:].exp()).square().sum(-1)
        heights = shares[:, 1:, 0].log_softmax(1) - (log_size + log_sizes[:, 1:]).sum(-1)
        return (heights - squares / 2).logsumexp(-1)

    def fitted(self, positions: np.ndarray, logs: np.ndarray) -> Self:
        """To measurements (N, P), the instrument's error included."""
        points, values = (torch.from_numpy(part).float() for part in (positions, logs))
        self.centre = values.mean(0)
        optimizer = torch.optim.Adam(self.parameters())
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, STEPS)
        for rows in torch.randint(len(points), (STEPS, BATCH)):
            optimizer.zero_grad()
            self(points[rows], values[rows]).mean().neg().backward()
            nn.utils.clip_grad_norm_(self.parameters(), 1.0)
            optimizer.step()
            schedule.step()
        return self

    @torch.no_grad()
    def posterior(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions and their weights, by quadrature in a box that closes in on the posterior."""
        unit = qmc.Sobol(self.size, seed=0).random(POINTS[self.size])
        low, high = np.zeros(self.size), np.ones(self.size)
        specimens = torch.from_numpy(logs).float()[:, None]
        for _ in range(ZOOMS):
            positions = low + (high - low) * unit
            parts = torch.from_numpy(positions).float().split(1024)
            heights = torch.cat([self(part, specimens).sum(0) for part in parts]).double().numpy()
            kept = positions[heights >= min(heights.max() - 8, np.sort(heights)[-len(unit) // 128])]
            margin = 0.1 * np.ptp(kept, axis=0)
            before = np.prod(high - low)
            low, high = (kept.min(0) - margin).clip(0), (kept.max(0) + margin).clip(max=1)
            if np.prod(high - low) > before / 2:
                break
        weights = np.exp(heights - heights.max())
        return positions, weights / weights.sum()
