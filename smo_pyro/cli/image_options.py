"""The options of every subcommand that reads images."""

from argparse import ArgumentParser, Namespace
from collections.abc import Collection
from typing import Any

from smo_pyro.cli.shared import count

# The keyword of `read_images`: its flag, the flag's value, and its help.
OPTIONS = {
    "threshold": (
        "--threshold",
        "T",
        "for grey-scale images: 'otsu', or the value above which the next phase begins",
    ),
    "phase_values": (
        "--phases",
        "VALUES",
        "the stored values of phases 0, 1, ..., as 255,0; 0,85+170 or 0,1:255 merges values",
    ),
    "crop": ("--crop", "RANGES", "the pixels to keep, as x=8:72,y=0:-60; auto finds the material"),
    "binning": ("--bin", "N", "join N pixels a side into one, of their commonest phase"),
    "pixel_size": ("--pixel-size", "SIZE", "in place of the file's, as 2um, or 1x1x4um (x, y, z)"),
    "array": ("--array", "NAME", "which array to read, where a file holds several"),
    "channel": ("--channel", "C", "which channel to read, counted from 0"),
    "axes": ("--axes", "ORDER", "the order of an array's axes, as xyz; c is channels, n images"),
    "raw_size": ("--raw-size", "XxYxZ", "the sides of a raw file, the fastest axis first"),
    "raw_type": ("--raw-type", "TYPE", "its number type, as uint16, or uint16be for big-endian"),
    "picture": ("--picture", "FILE", "save a picture of what was read: .png, .pdf or .svg"),
}
TYPES = {"binning": count, "channel": int}


def add_image_options(parser: ArgumentParser, without: Collection[str] = ()) -> None:
    group = parser.add_argument_group("reading images")
    for key, (flag, value, text) in OPTIONS.items():
        if key not in without:
            group.add_argument(flag, dest=key, metavar=value, type=TYPES.get(key, str), help=text)


def image_options(arguments: Namespace) -> dict[str, Any]:
    """The options that were given, as keyword arguments of `read_images`."""
    given = vars(arguments)
    return {key: given[key] for key in OPTIONS if given.get(key) is not None}
