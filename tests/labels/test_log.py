import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solving import specimens

from smo_pyro.labels.log import LabelLog
from smo_pyro.support.errors import RunError

pytestmark = pytest.mark.usefixtures("in_process")
IMAGES = np.arange(8 * 4, dtype=np.uint8).reshape(8, 2, 2)


class Table:
    """Looks labels up by image, and counts its solves."""

    names = outputs = ("a", "b")

    def __init__(self, values):
        self.values, self.solved = np.c_[values, np.arange(8) / 4], 0

    def __call__(self, images, seeds=None):
        self.solved += len(images)
        return self.values[images[:, 0, 0] // 4]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=8, max_size=8),
    st.floats(0, 0.999),
    st.none() | st.integers(0, 255),
)
def test_damage_costs_only_the_labels_that_it_touches(values, where, new_byte):
    with tempfile.TemporaryDirectory() as folder:
        path, table = Path(folder) / "labels.jsonl", Table(values)
        LabelLog(path, table).label("000", specimens(IMAGES))
        data = path.read_bytes()
        at = int(where * len(data))
        truncated = new_byte is None
        path.write_bytes(data[:at] + (b"" if truncated else bytes([new_byte]) + data[at + 1 :]))
        touched = 8 - min(8, data[: at + 1].count(b"\n")) if truncated else 1 + (data[at] == 10)
        for allowed in (touched, 0):
            table.solved = 0
            assert np.array_equal(
                LabelLog(path, table).label("000", specimens(IMAGES)).values, table.values
            )
            assert table.solved <= allowed


def test_a_label_belongs_to_its_image(tmp_path):
    table = Table(np.arange(8.0))
    log = LabelLog(tmp_path / "labels.jsonl", table)
    log.label("000", specimens(IMAGES))
    assert np.array_equal(log.label("000", specimens(IMAGES[::-1])).values, table.values[::-1])


def test_a_batch_that_mostly_fails_goes_on_unless_the_simulator_is_down(tmp_path):
    table = Table(np.array([1.0] + [np.nan] * 7))
    log = LabelLog(tmp_path / "labels.jsonl", table)
    log.label("000", specimens(IMAGES[:1]))
    unsolvable = specimens(IMAGES[[*range(1, 8)] * 3 + [0]])
    assert log.label("001", unsolvable).solved.tolist() == [False] * 21 + [True]
    table.values[0] = np.nan
    with pytest.raises(RunError, match="too many to go on"):
        log.label("002", unsolvable)
    assert "002" not in log.closed
