"""Pictures from which no true twin can be made are refused before the work."""

from collections.abc import Sequence

import numpy as np

from smo_pyro.images import Micrograph
from smo_pyro.support.errors import InputError
from smo_pyro.twin.material import Material, crossings

FEWEST_FEATURES, FEWEST_IN_SECTIONS = 4, 12
UNRELATED = (0.75, 1.15)  # of the share of unlike pixels that two unrelated slices would have
LAYERED = 2.0  # the stretch at which a section along the layers may show almost any fractions


def check_slices_are_related(volume: Micrograph) -> None:
    """Neighbouring slices of a scan are alike, whereas sections of one material are not."""
    image = volume.image[:: volume.step]
    if len(image) < 2:
        return
    by_chance = 1 - sum(fraction**2 for fraction in volume.fractions)
    between, within = crossings(image, 0), max(crossings(image, 1), crossings(image, 2))
    # Fine layers also differ from slice to slice, but come back into step further on.
    further = [crossings(image[::lag], 0) for lag in (2, 3) if len(image) > lag]
    low, high = (share * by_chance for share in UNRELATED)
    if between > 1.4 * within and all(low < share < high for share in (between, *further)):
        raise InputError(
            f"the slices of {volume.source} are unrelated to their neighbours, so they are no "
            "volume. If they are sections of one material, give --sections in place of --ndim 3"
        )


def check_features(material: Material) -> None:
    fewest = FEWEST_IN_SECTIONS if material.is_cut else FEWEST_FEATURES
    for phase, fraction in enumerate(material.fractions):
        if fraction < 5e-6:
            raise InputError(
                f"the images hold next to nothing of phase {phase}, so there is no structure to "
                "fit; check the images and --threshold"
            )
    phase = int(material.fractions.argmin())
    count = sum(_features(one.image, phase) for one in material.sections)
    if count < fewest:
        raise InputError(
            f"the pictures hold too few features to fit: about {count:.0f} of phase {phase}, where "
            f"at least {fewest} are needed; give larger pictures, or more, and check --threshold"
        )


def check_phases_agree(sections: Sequence[Micrograph], material: Material) -> None:
    """Each value must mean one phase, and the fractions differ no more than chance allows."""
    mend = "read all alike with --phases, or leave out the section that is of another material"
    meanings: dict[str, tuple[int, str]] = {}
    for section in sections:
        for phase, value in section.values.items():
            earlier, source = meanings.setdefault(value, (phase, section.source))
            if earlier != phase:
                raise InputError(
                    f"the sections' phases disagree: value {value} is phase {earlier} in {source}, "
                    f"but phase {phase} in {section.source}; {mend}"
                )
    thinnest = min(material.stretch, key=material.stretch.__getitem__)
    is_layered = max(material.stretch.values()) > LAYERED * material.stretch[thinnest]
    named = [
        (section.source, picture.image)
        for section, picture in zip(sections, material.pictures, strict=True)
        if thinnest in picture.plane or not is_layered
    ]
    for phase in range(material.phases):
        ranked = sorted(named, key=lambda pair: (pair[1] == phase).mean())
        (poor, poorest), (rich, richest) = ranked[0], ranked[-1]
        if _are_unlike(poorest, richest, phase):
            least, most = (poorest == phase).mean(), (richest == phase).mean()
            raise InputError(
                f"the sections' phases disagree: phase {phase} is {least:.0%} of {poor}, but "
                f"{most:.0%} of {rich}; {mend}"
            )


def _are_unlike(poor: np.ndarray, rich: np.ndarray, phase: int) -> bool:
    least, most = (poor == phase).mean(), (rich == phase).mean()
    if least == 0:
        return _features(rich, phase) * poor.size / rich.size > 25
    variance = sum(
        (share * (1 - share)) ** 2 / max(_features(image, phase), 0.25)
        for share, image in ((least, poor), (most, rich))
    )
    return bool(most - least > max(0.25, 12 * variance**0.5))


def _features(image: np.ndarray, phase: int) -> float:
    """About how many: the area of the phase, or of the rest if less, over its chord squared."""
    mask = image == phase
    share = min(mask.mean(), 1 - mask.mean())
    ends = (crossings(mask, 0) + crossings(mask, 1)) / 2
    return float(image.size * ends**2 / (4 * share)) if share else 0.0
