"""Stands in for the laboratory of docs/lab.md: makes and measures the trials that were proposed.

    python furnace.py NEXT.csv TABLE.csv

It adds a row to TABLE.csv for each of three specimens of every trial in NEXT.csv.
"""

import csv
import math
import random
import sys
from pathlib import Path

SPECIMENS = 3
# What each quench adds to the strength, and the scatter that it causes, in MPa.
QUENCHES = {"air": (0, 4), "oil": (35, 7), "water": (60, 14)}


def measure(temperature: float, time: float, quench: str, rng: random.Random) -> str:
    if quench == "water" and temperature > 830:
        return "failed"  # the specimen cracks
    ageing = (temperature - 780) / 120 + math.log(time / 40) / 3
    gain, scatter = QUENCHES[quench]
    strength = 200 + gain + 110 * math.exp(-(ageing**2))
    return f"{rng.gauss(strength, scatter):.0f}"


def main(proposed: Path, table: Path) -> None:
    with proposed.open(encoding="utf-8-sig", newline="") as file:
        header, *trials = csv.reader(file)
    if not table.exists():
        table.write_text(",".join([*header[:3], "strength"]) + "\n", encoding="utf-8")
    rng = random.Random(table.stat().st_size)
    with table.open("a", encoding="utf-8") as file:
        for temperature, time, quench, *_ in trials:
            for _ in range(SPECIMENS):
                strength = measure(float(temperature), float(time), quench, rng)
                print(temperature, time, quench, strength, sep=",", file=file)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
