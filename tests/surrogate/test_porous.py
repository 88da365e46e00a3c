import numpy as np
import pytest
import torch

import smo_pyro as smo
from smo_pyro.labels.derivatives import cell_sums
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.surrogate.blocking import Paths, Rule, blocked, find_blockings
from smo_pyro.surrogate.exact import indicators
from smo_pyro.surrogate.examples import examples_of
from smo_pyro.surrogate.from_labels import starting_surrogate, trained_further
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.scaling import Scaling

PORES = smo.Homogenizer(
    [smo.Thermal([1, 0], "faces", "fv"), smo.Geometry()],
    {"k": "1e-14 * a11", "surface": "2 * area_0", "both": "(tortuosity_x + tortuosity_y) / 2"},
    pixel_size=1e-6,
)


def solved(count, seed):
    images = (np.random.default_rng(seed).random((count, 8, 8)) < 0.38).astype(np.uint8)
    values, derivatives = PORES.with_derivatives(images)
    specimens = Specimens(images, np.zeros(count, int))
    return LabelRecords(specimens, values, cell_sums(derivatives, images, 2))


def test_blocked_samples_and_formulas_are_exact_and_survive_saving(tmp_path):
    torch.manual_seed(0)
    names = ("surface", "tortuosity_x", "k")
    start = starting_surrogate(smo.Surrogate(steps=30), PORES, Layout(names, (8, 8), 2))
    trained_further(start, solved(96, 0), PORES, np.arange(96) < 32).save(tmp_path / "s.npz")
    surrogate, fresh = smo.load_surrogate(tmp_path / "s.npz"), solved(128, 1)
    images = torch.from_numpy(fresh.specimens.microstructures).float().requires_grad_()
    prediction = surrogate(images)
    mean, width = prediction.mean.detach().numpy(), prediction.stddev.detach().numpy()
    truth = fresh.values[:, [PORES.outputs.index(name) for name in names]]
    closed = truth[:, 2] == 0
    assert 0.2 < closed.mean() < 0.8
    assert np.allclose(mean[:, 0], truth[:, 0], rtol=1e-5)
    assert np.allclose(mean[closed], truth[closed], rtol=1e-5, atol=0)
    assert 0.75 < (abs(mean - truth) < 1.645 * width)[~closed, 1:].mean() < 0.99
    assert prediction.without_caps().mean[:, 1].max() < 100
    for column in prediction.mean.T:
        (slope,) = torch.autograd.grad(column.sum(), images, retain_graph=True)
        assert slope.isfinite().all()
        assert slope.flatten(1).any(1).all()


def test_rules_are_found_from_the_labels():
    known, fresh = solved(64, 2), solved(128, 3)
    images, k = known.specimens.microstructures, known.values[:, PORES.outputs.index("a11")]
    noise = np.random.default_rng(0).random(64)
    columns = {
        "both": known.values[:, PORES.outputs.index("both")],
        "faint": k + 1e-10 * noise,
        "unrelated": np.maximum(noise - 0.3, 0),
        "never": 1 + noise,
    }
    values = np.stack(list(columns.values()), 1)[None]
    found = find_blockings(images, 2, values, [(0, 1)], list(columns))
    assert set(found) == {"both", "faint"}
    assert found["both"].rule == Rule(Paths((0,), False, False), (0, 1), needs_all=True)
    assert found["faint"].value < 1e-10
    closed = blocked(found, fresh.specimens.microstructures)
    assert np.array_equal(closed["faint"], fresh.values[:, 0] == 0)


def test_zeros_among_decades_get_a_knee_and_a_late_change_of_scale_is_followed():
    scaling = Scaling(1, linear=False)
    scaling.fit(torch.zeros(8, 1))
    values = torch.cat([torch.zeros(20), torch.logspace(-17, -13, 80)])[:, None]
    scaling.fit(values)
    standard = scaling(values)
    assert standard[40] - standard[20] > 0.2 * (standard[99] - standard[79])
    restored, _ = scaling.restored(standard, torch.ones(100, 1, 1))
    assert torch.allclose(restored, values, rtol=1e-4, atol=1e-22)


def test_entries_without_pixel_derivatives_leave_the_others_theirs():
    labels, column = solved(16, 0), [PORES.outputs.index("tortuosity_x")]
    labels.derivatives[labels.values[:, 0] == 0, 0] = np.nan
    examples = examples_of(labels, PORES, column, (), True, column)
    assert examples.maps.shape[1] == 2  # a11 and a22, but not a_mean
    torch.manual_seed(0)
    batch = examples.minibatch(32)
    missing = batch.maps.isnan().flatten(1)
    lacks_x, lacks_y = missing[:, 0], missing[:, -1]
    assert lacks_x.any()
    assert (batch.properties[lacks_x, 0] > 1e8).all()
    assert not (lacks_x & lacks_y).any()


@pytest.mark.parametrize(("left", "right"), [(0, 1), (1, 2), (0, 2)])
def test_a_pixel_moves_towards_the_phase_beside_it(left, right):
    image = torch.tensor([[[left] * 3 + [right] * 3]], dtype=torch.float32)
    slopes = torch.autograd.functional.jacobian(lambda x: indicators(x, 3).sum((0, 2, 3)), image)
    wanted = (torch.eye(3)[right] - torch.eye(3)[left]) / (right - left)
    assert torch.equal(indicators(image, 3).argmax(1), image.long())
    for pixel in (2, 3):
        assert torch.allclose(slopes[:, 0, 0, pixel], wanted, atol=5e-3)
