from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

import smo_pyro as smo
from smo_pyro.report import figures
from smo_pyro.report.figures.style import as_png, phase_colours
from smo_pyro.scoring.result import Cloud


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_the_cloud_shows_the_solves_and_the_box_with_its_open_side(result):
    axes = figures.overview(result).axes[-1]
    np.testing.assert_array_equal(lines(axes)["before"], result.before.properties)
    np.testing.assert_array_equal(lines(axes)["after"], result.after.properties)
    box = axes.patches[0].get_bbox()
    assert (box.x0, box.x1, box.y0) == (4.5, 6, 4) and box.y1 > axes.get_ylim()[1]
    assert not pyplot.get_fignums()


def test_a_missed_target_stays_in_view_with_the_closest_solve(result_of):
    missed = result_of(smo.Box({"a": (20, 21), "b": (4, 6)}))
    axes = figures.properties(missed).axes[0]
    assert axes.get_xlim()[1] > 21
    assert lines(axes)["closest found"].tolist() == [list(missed.closest.values())]


@pytest.mark.parametrize(("count", "panels"), [(1, 1), (2, 3), (3, 6), (7, 7)])
def test_every_property_has_an_axis(result_of, count, panels):
    many = result_of(smo.Target({f"p{index}": 5.0 for index in range(count)}))
    axes = figures.properties(many).axes
    assert len(axes) == panels and {one.get_xlabel() for one in axes} == set(many.names)


def test_a_volume_shows_its_middle_slices_in_a_colour_per_phase(result_of):
    process = smo.SpectralProcess((6, 8, 10), (0.3, 0.3, 0.4))
    volume = result_of(smo.Box({"a": (4, 6)}), process)
    after = volume.after.microstructures[0]
    shown = figures.microstructures(volume).axes[5:]
    for axes, expected in zip(shown, [after[3], after[:, 4], after[:, :, 5]], strict=True):
        np.testing.assert_array_equal(axes.images[0].get_array(), phase_colours(3)(expected))


def test_without_a_process_the_spectrum_peaks_at_the_wavenumber_of_the_images(result):
    stripes = np.tile(np.arange(32) // 4 % 2, (2, 24, 1))
    stored = replace(result, study=None, after=Cloud(stripes, result.after.properties))
    image = figures.spectra(stored).axes[1].images[0]
    row, column = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    left, right, *_ = image.get_extent()
    assert row == 11
    assert abs(left + (column + 0.5) / 31 * (right - left)) == pytest.approx(2 * np.pi / 8)


def test_calibration_tells_an_honest_surrogate_from_an_overconfident_one(result):
    def gap(shown):
        claimed, covered = figures.calibration(shown).axes[0].lines[0].get_data()
        return np.mean(claimed - covered)

    assert abs(gap(result)) < 0.04
    assert gap(replace(result, predicted_std=result.predicted_std / 3)) > 0.25


def test_progress_ends_at_the_verified_score(result):
    drawn = lines(figures.progress(result).axes[0])
    assert drawn["verified design"].tolist() == [[128, result.score.value]]
    assert drawn["surrogate's belief"][:, 0].tolist() == [64, 128]


@pytest.mark.filterwarnings("error")
def test_few_constant_solves_and_no_starting_ones_still_draw(result):
    flat = Cloud(result.after.microstructures[:1], np.full((200, 2), 5e9))
    odd = replace(result, after=flat, before=Cloud(flat.microstructures, np.empty((0, 2))))
    figure = figures.overview(odd)
    as_png(figure, dpi=30)
    low, high = figure.axes[-1].get_xlim()
    assert low < 4.5 < 5e9 < high
