"""The spellings of a unit."""

import re
import unicodedata

SPELLINGS = {
    "°C": ("C", "degC", "oC", "celsius"),
    "°F": ("F", "degF"),
    "°": ("deg", "degree", "degrees"),
    "s": ("sec", "second", "seconds"),
    "min": ("mins", "minute", "minutes"),
    "h": ("hr", "hrs", "hour", "hours"),
    "um": ("micron", "microns"),
    "%": ("percent", "pct"),
    "wt%": ("wt.%", "wt-%", "%w/w", "mass%"),
    "vol%": ("vol.%", "vol-%", "%v/v"),
    "px": ("pixel", "pixels"),
}
_USUAL = {other.casefold(): usual for usual, others in SPELLINGS.items() for other in others}


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings, such as um^2 and µm², mean one unit."""
    one, other = _plain(first), _plain(second)
    # A bare % does not say of what.
    if "%" in (one, other):
        return one.endswith("%") and other.endswith("%")
    # MPA has lost its case, but mPa is another unit than MPa.
    if {one[:1], other[:1]} == {"m", "M"} and one[1:] == other[1:]:
        return False
    if any(len(unit) > 2 and (unit.isupper() or unit.islower()) for unit in (one, other)):
        return one.casefold() == other.casefold()
    return one == other


def is_a_common_unit(text: str) -> bool:
    """Whether a word is surely a unit. Few are: "bar" may be a shape, and "A" an option."""
    return bool(
        re.fullmatch(
            r"[kMG]Pa|[nucm]m\d?|[mk]g|min|h|rpm|HV|.*[°%].*|\w{1,3}/\w{1,4}", _plain(text)
        )
    )


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).replace("\N{GREEK SMALL LETTER MU}", "u")
    factors = re.split(r"[\s*·]+", text.replace("\N{MINUS SIGN}", "-").replace("^", "").strip())
    # W m-1 K-1 is W/(m K).
    below = [re.sub(r"-1$|-(?=\d$)", "", one) for one in factors if re.search(r"[a-zA-Z]-\d$", one)]
    if below:
        above = [one for one in factors if not re.search(r"[a-zA-Z]-\d$", one)]
        factors = [*(above or ["1"]), "/", *below]
    above_line, line, below_line = re.sub(r"[()]", "", "".join(factors)).partition("/")
    text = above_line + line + below_line.replace("/", "")
    return _USUAL.get(text.casefold(), text)
