import numpy as np
import pytest
import torch

import smo_pyro as smo
from smo_pyro.labels.derivatives import cell_sums
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.surrogate.examples import examples_of


@pytest.mark.parametrize("shape", [(8, 8), (8, 12), (8, 8, 8)])
def test_turned_examples_match_solves_of_the_turned_images(shape):
    physics = smo.Homogenizer([smo.Thermal([1, 9])], {"k": "a11 + a12"}, ndim=len(shape))

    def trained_further(images, k):
        inputs = {"conductivity_1": k}
        values, derivatives = physics.with_derivatives(images, inputs=inputs)
        specimens = Specimens(images, np.zeros(8, int), inputs)
        labels = LabelRecords(specimens, values, cell_sums(derivatives, images, 2))
        columns = [physics.outputs.index("k")]
        return examples_of(labels, physics, columns, list(inputs), True, columns)

    torch.manual_seed(0)
    images = np.random.default_rng(0).integers(2, size=(8, *shape), dtype=np.uint8)
    original = trained_further(images, np.arange(5.0, 13))
    assert len(original.views) == {(8, 8): 8, (8, 12): 4, (8, 8, 8): 48}[shape]
    batch = original.minibatch(8)
    solved = trained_further(batch.images.numpy(), batch.inputs[:, 0].double().numpy())
    assert torch.allclose(batch.properties, solved.properties, rtol=1e-4)
    roots = (solved.maps.sign() * solved.maps.abs().sqrt()).flatten(1, 2).transpose(0, 1).flatten(1)
    for mine, theirs in zip(batch.maps.transpose(0, 1).flatten(1), roots, strict=True):
        assert torch.cosine_similarity(mine, theirs, 0) > 0.9999
