"""The report of a design: the answer first, then how far to trust it, and the rest folded away."""

from dataclasses import replace
from functools import partial
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smo_pyro.process.protocol import HasSpectrum
from smo_pyro.report import answer, appendix, figures, trust, wording
from smo_pyro.report.figures.choices import draw_window
from smo_pyro.report.figures.clouds import draw_cloud, draw_histogram
from smo_pyro.report.figures.learning import draw_bound, draw_parity, draw_progress
from smo_pyro.report.figures.structures import phases_of
from smo_pyro.report.figures.style import legend, panel
from smo_pyro.report.goal import present_score
from smo_pyro.report.page import Picture, phase_key, picture_of, write_page
from smo_pyro.scoring.before import has_present_material
from smo_pyro.scoring.result import Cloud, Result

_ACROSS = 4
_STAGES = {"before": "today", "after": "designed", "closest found": "closest"}


def write_report(result: Result, path: str | PathLike[str]) -> None:
    """Write the report as one HTML file.

    Args:
        result: A finished run.
        path: The file to write.
    """
    write_page(
        "design.html",
        path,
        result=result,
        title=result.folder.resolve().name if result.folder else "",
        verdict=wording.verdict(result),
        cards=answer.cards(result),
        cost=answer.cost(result),
        settings=answer.settings_table(result),
        at_an_end=answer.at_an_end(result),
        properties=answer.properties_table(result),
        shares=answer.shares_table(result),
        front=answer.front_table(result),
        checks=trust.checks(result),
        cautions=trust.cautions(result),
        gallery=_gallery(result),
        phases=phase_key(phases_of(result), result.naming),
        fractions=result.fractions and result.fractions.in_words(result.naming),
        plots=_plots(result),
        listings=appendix.listings(result),
    )


def _gallery(result: Result) -> dict[str, list[Picture]]:
    """The real material where it is known, the model of today's, and the design."""
    gallery, study, verdict = {}, result.study, result.verdict
    if verdict is not None and verdict.crops:
        # Cut to the size of the simulated sections, they are shown at the same scale.
        height, width = result.after.microstructures.shape[-2:]
        crops = [crop[:height, :width] for crop in verdict.pictures()]
        gallery["The real material"] = _pictures(result, crops)
    if result.before_score is not None or (study is not None and has_present_material(study)):
        heading = "Today's material, as simulated" if verdict is None else "Its twin"
        gallery[heading] = _pictures(result, list(result.before.microstructures))
    gallery["The design"] = _pictures(result, list(result.after.microstructures))
    return gallery


def _pictures(result: Result, images: list[np.ndarray]) -> list[Picture]:
    """Several images; or one volume, and its middle section in each plane."""
    picture = partial(picture_of, phases=phases_of(result), naming=result.naming)
    if images[0].ndim < 3:
        return [picture(image) for image in images[:_ACROSS]]
    volume, pictures = images[0], [picture(images[0], caption="z is up")]
    for axis, plane in enumerate(("xy", "xz", "yz")):
        section = volume.take(volume.shape[axis] // 2, axis)
        pictures.append(picture(section[::-1], caption=f"{plane} section"))
    return pictures


def _plots(result: Result) -> dict[str, list[Figure]]:
    """Most are single panels, which are quick to draw and stay legible on a phone."""
    columns = range(len(result.names))
    compared = result
    if present_score(result) is None:
        unsolved = Cloud(result.before.microstructures, result.before.properties[:0])
        compared = replace(result, before=unsolved)
    plots = {
        "properties": [panel(draw_histogram, compared, column) for column in columns],
        "windows": [panel(draw_window, result, name) for name in result.windows],
        "search": [panel(draw_progress, result), panel(draw_bound, result)],
    }
    _add_key(plots["properties"][0].axes[0])
    if len(columns) == 2:
        plots["properties"].append(panel(draw_cloud, compared, 0, 1))
    if trust.has_learnt(result):
        plots["parity"] = [panel(draw_parity, result, column) for column in columns]
    if result.front:
        plots["front"] = [figures.front(result)]
    if answer.is_seldom_met(result) and len(columns) > 1:
        plots["reach"] = [figures.reach(result)]
    if result.study is not None and isinstance(result.study.process, HasSpectrum):
        plots["spectra"] = [figures.spectra(result)]
    return plots


def _add_key(axes: Axes) -> None:
    """In one line above the plot, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    labels = [_STAGES.get(label, label) for label in labels]
    place = {"loc": "lower right", "bbox_to_anchor": (1.05, 0.98), "ncols": 4}
    legend(axes, handles=handles, labels=labels, handlelength=1, columnspacing=0.8, **place)
