"""Gaussian fields whose waves lie in a band of wavelengths."""

import math
from functools import lru_cache

import torch
from scipy.fft import next_fast_len
from torch import Tensor

OWN_NOISE = 2048  # waves; the others, which are shorter, use the same noise again
PADDING = 1.125  # of the lattice, so that the window's opposite faces are not neighbours
NOISE_SIZE = 2 * OWN_NOISE


class Waves:
    """The waves of a periodic lattice of which a window is a corner.

    Args:
        shape: The window's.
        stretch: (ndim,): lengths along each axis are multiplied by these.
    """

    def __init__(self, shape: tuple[int, ...], stretch: Tensor) -> None:
        self._shape, self._stretch = shape, stretch
        self._lattice = tuple(next_fast_len(math.ceil(PADDING * side), True) for side in shape)
        squares, self._sources, self._turns = _tables(self._lattice, stretch.dtype, stretch.device)
        self._parts = [square * scale**2 for square, scale in zip(squares, stretch, strict=True)]
        self._squares = sum(self._parts[1:], self._parts[0] + 1e-12)
        self._logs = self._squares.log() / 2

    def band(self, size: Tensor, spread: Tensor | float, layering: Tensor | None = None) -> Tensor:
        """Each wave's share of the variance, if half the wavelength is log-normal about `size`.

        `layering` favours the waves that run along the axes of least stretch.
        """
        from_middle = (self._logs - (math.pi / size).log()) / spread
        logs = -0.5 * from_middle**2 - len(self._shape) * self._logs
        if layering is not None:
            leanings = [-layering * scale.log() for scale in self._stretch]
            weighted = [part * lean for part, lean in zip(self._parts, leanings, strict=True)]
            logs = logs + sum(weighted[1:], weighted[0]) / self._squares
        return logs.flatten()[1:].softmax(0)

    def field(self, variances: Tensor, noise: Tensor) -> Tensor:
        """(pixels,): the sum of the waves, from `NOISE_SIZE` standard normal numbers."""
        amplitudes = torch.nn.functional.pad((variances + 1e-14).sqrt(), (1, 0))
        numbers = torch.complex(noise[:OWN_NOISE], noise[OWN_NOISE:])
        spectrum = numbers.index_select(0, self._sources) * self._turns * amplitudes
        whole = torch.fft.irfftn(spectrum.view(self._squares.shape), self._lattice, norm="forward")
        return whole[tuple(map(slice, self._shape))].flatten()


def blurred(image: Tensor, widths: Tensor) -> Tensor:
    """A Gaussian mean with these standard deviations, over the part that lies in the image."""
    for side, width in zip(image.shape, widths, strict=True):
        places = torch.arange(side).to(image)
        kernel = (-0.5 * ((places[:, None] - places) / width) ** 2).clamp_min(-25).softmax(0)
        image = torch.tensordot(image, kernel, ([0], [0]))
    return image


@lru_cache(maxsize=8)
@torch.inference_mode(False)  # the cache also serves later calls that need gradients
def _tables(
    lattice: tuple[int, ...], dtype: torch.dtype, device: torch.device
) -> tuple[list[Tensor], Tensor, Tensor]:
    """Each axis's squared wavenumbers, and for each wave its entry of the noise and its turn.

    One number for each voxel would make every guide slow. So waves share numbers, and a fixed,
    scrambled turn of each wave's phase hides that from any one draw.
    """
    cycles = [*map(torch.fft.fftfreq, lattice[:-1]), torch.fft.rfftfreq(lattice[-1])]
    squares = [(2 * math.pi * axis.cpu().double()) ** 2 for axis in cycles]
    for axis in range(len(lattice)):
        squares[axis] = squares[axis].view(-1, *[1] * (len(lattice) - 1 - axis))
    total = sum(squares[1:], squares[0])
    ranks = total.flatten().argsort(stable=True).argsort()
    angles = 2 * math.pi * _scrambled(ranks)
    # Each entry stands for a wave and its opposite, but for those that the array holds twice.
    scales = torch.full_like(total, 0.5)
    scales[..., 0] = math.sqrt(0.5)
    turns = torch.polar(scales.flatten(), angles).to(device, dtype.to_complex())
    return [part.to(device, dtype) for part in squares], (ranks % OWN_NOISE).to(device), turns


def _scrambled(numbers: Tensor) -> Tensor:
    """A hash to [0, 1), which unlike a seeded generator is the same in every release of torch."""
    for _ in range(3):
        numbers = ((numbers >> 16) ^ numbers) * 0x45D9F3B % 2**32
    return numbers.double() / 2**32
