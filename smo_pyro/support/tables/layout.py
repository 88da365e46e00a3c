"""Which of a sheet's rows is the header, which holds units, and which are samples."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from smo_pyro.support.errors import InputError
from smo_pyro.support.tables.headings import Heading, bare_unit, is_a_label, read_headings
from smo_pyro.support.tables.numbers import FAILED, NOT_YET, is_number, written
from smo_pyro.support.tables.sheet import Row, Sheet, filled
from smo_pyro.support.tables.table import Table, place_in
from smo_pyro.support.units import is_a_common_unit, same_unit

logger = logging.getLogger(__name__)

HEADER_WITHIN = 50  # rows
LONGEST_UNIT = 20  # characters
SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|median|st(d|dev|d\.? dev)"
    r"|(?P<ambiguous>min|max))\W*",
    re.I,
)


class Header(NamedTuple):
    """The better header is the greater."""

    leads_numbers: bool
    known_names: int
    holds_no_number: bool
    width: int
    cells: list[str]


def best_header(sheet: Sheet, known: Sequence[str], units: Mapping[str, str]) -> Header | None:
    """The row with the most known names. A title may mention them too, but no numbers follow it."""
    rows = [row.cells for row in sheet.rows[:HEADER_WITHIN]]
    has_numbers = [any(map(is_number, cells)) for cells in rows] + [False, False]
    counts = [_known_in(cells, sheet.delimiter, known, units) for cells in rows] + [0]
    found = []
    for index, cells in enumerate(rows):
        units_come_between = not counts[index + 1] and has_numbers[index + 2]
        leads = has_numbers[index + 1] or units_come_between
        if counts[index]:
            found.append(
                Header(leads, counts[index], not has_numbers[index], len(filled(cells)), cells)
            )
    return max(found, key=lambda header: header[:-1], default=None)


def table_under(
    header: list[str], sheet: Sheet, path: str, known: Sequence[str], units: Mapping[str, str]
) -> Table:
    """The table that begins at the first row with these cells, or else at the top."""
    start = next((i for i, row in enumerate(sheet.rows) if row.cells == header), -1)
    repeats = filled(header)
    if sheet.delimiter == " ":
        header = filled(header[header[0] == "#" :])  # numpy.savetxt begins it with a #
    headings = read_headings(header, known, units)
    names = [heading.name for heading in headings]
    for row in sheet.rows[: max(start, 0)]:
        if len(filled(row.cells)) >= len(filled(names)) > 2 * sum(map(_is_text, row.cells)):
            _leave_out(row, path, sheet, "it stands above the header")
    rows = [row for row in sheet.rows[start + 1 :] if filled(row.cells) != repeats]
    rows = [row for row in rows if not _is_a_note(row, path, sheet, len(filled(names)))]
    if sheet.delimiter == " ":
        _check_spaces(rows, names, path, known)
    rows = [_as_wide_as(names, row, place_in(path, sheet.name, row.line), known) for row in rows]
    if rows and _holds_units(rows, header, [units.get(name, "") for name in names]):
        place = place_in(path, sheet.name, rows[0].line)
        headings = _with_units(headings, header, rows[0].cells, place)
        logger.info("%s is read as the row of units", place)
        rows = [row for row in rows if row.cells != rows[0].cells]
    given_units = {name: unit for name, unit in headings if unit}
    table = Table(path, sheet.delimiter, names, rows, given_units, sheet.name)
    _refuse_summaries(table, known)
    return table


def _known_in(
    cells: list[str], delimiter: str, known: Sequence[str], units: Mapping[str, str]
) -> int:
    if delimiter == " " and any(re.search(r"^[^(\[]*[,;|]", cell) for cell in cells):
        return 0
    words = [cell for cell in cells if _is_text(cell) or cell in known]
    return len({heading.name for heading in read_headings(words, known, units)} & set(known))


def _is_text(cell: str) -> bool:
    return bool(cell) and not is_number(cell)


def _is_a_note(row: Row, path: str, sheet: Sheet, width: int) -> bool:
    """A comment, or words on a line of their own."""
    cells = filled(row.cells)
    if re.match(r"#(\s|$)", row.cells[0]):
        if any(is_number(cell.lstrip("# ")) for cell in cells):
            _leave_out(row, path, sheet, "a # begins a comment")
        return True
    if len(cells) == 1 < width and " " in cells[0] and written(cells[0]) is None:
        _leave_out(row, path, sheet, "it holds only a note")
        return True
    return False


def _leave_out(row: Row, path: str, sheet: Sheet, reason: str) -> None:
    place, text = place_in(path, sheet.name, row.line), " ".join(filled(row.cells))
    logger.warning("%s is left out, since %s: %r", place, reason, text[:60])


def _check_spaces(rows: list[Row], names: list[str], path: str, known: Sequence[str]) -> None:
    widest = max((len(filled(row.cells)) for row in rows), default=len(names))
    if widest < len(names) and names[-1] not in known:
        raise InputError(
            f"{path} has {len(names)} words in its header for {widest} values in a row; if a name "
            "holds a space, separate the columns by commas"
        )


def _as_wide_as(names: list[str], row: Row, place: str, known: Sequence[str]) -> Row:
    """A note may run on beyond the last column. A number there shows that cells have slipped."""
    width = len(names)
    if beyond := filled(row.cells[width:]):
        last = [] if names[-1] in known else [row.cells[width - 1]]
        if any(written(cell) or FAILED.fullmatch(cell) for cell in [*last, *beyond]):
            raise InputError(
                f"{place}: {width + len(beyond)} values for {width} columns; name every column, "
                "and with decimal commas, separate the columns by semicolons"
            )
    return Row(row.line, row.cells[:width] + [""] * (width - len(row.cells)))


def _holds_units(rows: list[Row], header: list[str], expected: list[str]) -> bool:
    """Whether all that the first row holds can be units. The study has `expected`, one a column."""
    others = [row.cells for row in rows if row.cells != rows[0].cells]
    found = [
        _can_be_a_unit(cell, header[index], expected[index], [cells[index] for cells in others])
        for index, cell in enumerate(rows[0].cells)
        if not _is_no_unit(cell, header[index])
    ]
    return bool(found) and all(found)


def _can_be_a_unit(cell: str, above: str, expected: str, below: list[str]) -> bool:
    if is_number(cell) or FAILED.fullmatch(cell) or len(cell) > LONGEST_UNIT:
        return False
    if bare_unit(cell) != cell or same_unit(cell, expected):
        return True
    if written(cell) and not cell.startswith("1/"):
        return False
    if above.lower() == "file" or is_a_label(above) or NOT_YET.fullmatch(cell):
        return False
    # Above texts, or above nothing, a word may as well be a choice's option.
    values = [one for one in below if not NOT_YET.fullmatch(one) and not FAILED.fullmatch(one)]
    if not values:
        return is_a_common_unit(cell)
    return 2 * sum(map(is_number, values)) > len(values)


def _is_no_unit(cell: str, above: str) -> bool:
    """A blank, the row's own label, or a header that is merged down over the row of units."""
    return cell in ("", above) or cell.lower().rstrip(":") in ("unit", "units")


def _with_units(
    headings: list[Heading], header: list[str], cells: list[str], place: str
) -> list[Heading]:
    combined = []
    for heading, above, cell in zip(headings, header, cells, strict=True):
        unit = "" if _is_no_unit(cell, above) else bare_unit(cell)
        if unit and heading.unit and not same_unit(unit, heading.unit):
            raise InputError(
                f"{place} gives {heading.name} in {unit}, and the header in {heading.unit}"
            )
        combined.append(Heading(heading.name, heading.unit or unit))
    return combined


def _refuse_summaries(table: Table, known: Sequence[str]) -> None:
    """Rows labelled as a total or a mean. In a known column, its reader refuses the word."""
    for column, name in enumerate(table.header):
        cells = [row.cells[column] for row in table.rows]
        if (name in known and not is_a_label(name)) or all(map(SUMMARY.fullmatch, cells)):
            continue
        for index, cell in enumerate(cells):
            if not (word := SUMMARY.fullmatch(cell)):
                continue
            is_alone, is_last = cells.count(cell) == 1, index == len(cells) - 1
            leads_its_row = not any(table.rows[index].cells[:column])
            if word["ambiguous"]:  # such as the unit of a time
                is_summary = leads_its_row and is_alone
            else:
                is_summary = leads_its_row or (is_alone and is_last)
            if is_summary:
                raise InputError(f"{table.place(index)}: {cell!r} is no sample; remove that row")
