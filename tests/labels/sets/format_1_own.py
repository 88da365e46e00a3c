"""Format 1 knew this function by its text, so it must stay as it is."""

FACTOR = 3.0


def noisy(image, rng):
    return FACTOR * image.mean() + rng.normal()
