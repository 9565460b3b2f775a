"""Find the header and the rows of data in a text file."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from geomstats_covpath.geometry.errors import listing
from geomstats_covpath.io._columns.clocks import is_unix_seconds
from geomstats_covpath.io._columns.layout import check_header
from geomstats_covpath.io._columns.names import EVENT_WORD, words
from geomstats_covpath.io._columns.summaries import SUMMARY_LABEL
from geomstats_covpath.io._text.dialect import (
    WHITESPACE,
    Dialect,
    is_comment,
    is_fraction,
    is_number,
    is_text,
    read_lines,
    sniff,
    split,
    to_float,
)
from geomstats_covpath.io._text.preamble import listed_names, read_preamble
from geomstats_covpath.io._text.rows import header_mismatch, parse_rows
from geomstats_covpath.io._text.sections import one_section
from geomstats_covpath.io.options import ReadOptions, check_values
from geomstats_covpath.io.table import Table
from geomstats_covpath.notes import Note

_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμunk]?(s|V|T|Hz|m|g)|sec|a\.?u\.?|%|units?|-|[\d.,]+ ?k?Hz|"
)
_LONGEST_HEADING = 8  # lines
_LEAST_STREAM = 100  # lines; among fewer, an odd first one is not passed over
_SETTING = re.compile(r"\s*(%|//)|.*\w\s*(=|: )|\w+:[^,]*, *\w+:")
_KEY = re.compile(r"[^\W\d][\w ]*[=:]")


def read_text_table(path: Path, options: ReadOptions) -> Table:
    """Read a delimited text file. Line numbers in messages count from 1."""
    notes: list[str] = []
    return table_in_lines(read_lines(path, options.encoding, notes), options, notes)


def table_in_lines(lines: list[str], options: ReadOptions, notes: list[str]) -> Table:
    """Read the table among the lines of a file or a sheet."""
    lines, above = one_section(lines, options.variable, notes)
    dialect = sniff(lines, options)
    if not options.keep_rows:
        _drop_cut_line(lines, dialect, notes)
        _drop_joined_line(lines, dialect, notes)
    start = _first_data_line(lines, dialect, options.header, notes)
    dialect = _with_event_columns(lines, start, dialect)
    stop, footers = _last_data_line(lines, start, dialect)
    interval = None
    if not options.keep_rows and stop - start > _LEAST_STREAM:
        start, interval = _past_bare_settings(lines, start, stop, dialect, notes)
    names = _read_header(lines[:start], dialect, options.header, notes)
    if names is None and options.header is not False:
        names = listed_names(lines[:start], lines[start], dialect)
    if names and not dialect.text_columns and options.channels is None:
        check_header(names, options.layout)
    body = _body(lines, start, stop, notes)
    check_values(len(body) * dialect.width)
    remarks = _cut_remarks(body, dialect)
    table = parse_rows(body, dialect, names)
    if remarks:
        table.marks["remarks"] = np.array([remarks.get(k, "") for k in body], object)
    table.notes, table.dropped_rows = notes, footers
    table.stated.interval = interval
    read_preamble(above + lines[:start], dialect, table)
    return table


def _drop_cut_line(lines: list[str], dialect: Dialect, notes: list[str]) -> None:
    """Drop the last line, if the device stopped while writing it."""
    last = next(k for k in reversed(range(len(lines))) if lines[k].strip())
    cells = split(lines[last], dialect.separator)
    above = [
        split(line, dialect.separator) for line in lines[max(last - 200, 1) : last]
    ]
    above = [row for row in above if len(row) == dialect.width]
    if len(above) < 2 or is_comment(lines[last]) or len(cells) > dialect.width:
        return
    if len(cells) < dialect.width:
        # A footer starts with a word, where the rows start with a number or a date.
        starts = {re.sub(r"\d+", "0", row[0])[:2] for row in above}
        first = re.sub(r"\d+", "0", cells[0])[:2]
        is_cut = not re.search(r"[^\W\d_]", first) or first in starts
    else:
        # Without its line end, a last cell unlike all those above is unfinished.
        endings = {
            re.sub(r"\d", "0", row[-1].partition(dialect.decimal)[2]) for row in above
        }
        ending = re.sub(r"\d", "0", cells[-1].partition(dialect.decimal)[2])
        shorter = (
            len(above) >= 50 and len(endings) == 1 and len(ending) < len(min(endings))
        )
        broken = re.fullmatch(r"[+-]|[+-]?[\d.,]+[eE][+-]?", cells[-1])
        unclosed = lines[last].count('"') % 2
        is_cut = last == len(lines) - 1 and bool(shorter or broken or unclosed)
    if is_cut:
        notes.append(f"Dropped, as cut off: line {last + 1} ({lines[last][:40]!r}).")
        lines[last] = ""


def _drop_joined_line(lines: list[str], dialect: Dialect, notes: list[str]) -> None:
    """Drop the first line, if a stream of bare numbers was joined halfway along it."""
    cells = split(lines[0], dialect.separator)
    if not 0 < len(cells) < dialect.width or len(lines) < _LEAST_STREAM:
        return
    below = split(lines[1], dialect.separator)
    # Numbers may also be a count of rows, or the names of all columns but the first.
    counts = any(abs(to_float(cell) - len(lines)) < 3 for cell in cells)
    names = dialect.text_columns or dialect.has_fractions and not is_fraction(cells[-1])
    if not (counts or names or any(map(is_text, cells + below))) and len(cells) > 1:
        notes.append(f"Dropped, as cut off: line 1 ({lines[0][:40]!r}).")
        lines[0] = ""


def _past_bare_settings(
    lines: list[str], start: int, stop: int, dialect: Dialect, notes: list[str]
) -> tuple[int, float | None]:
    """Skip first rows that give every channel its length, or its start and its rate.

    Return where the samples start, and the sampling interval.
    """

    def shared(k: int) -> float:
        cells = [cell for cell in split(lines[k], dialect.separator) if cell]
        return to_float(cells[0]) if len(cells) > len({*cells}) == 1 else np.nan

    first, second = shared(start), shared(start + 1)
    if first == stop - start - 1:
        n_lines, interval, what = 1, None, "the number of samples"
    elif is_unix_seconds(first) and 0 < second < first / 1000:
        n_lines, interval, what = 2, 1 / second, "the start and the rate in Hz"
    else:
        return start, None
    skipped = listing(range(start + 1, start + n_lines + 1))
    advice = Note.of("{keep_rows} keeps such rows.", keep_rows=True)
    notes.append(Note(f"Taken as {what}, not as data: line {skipped}. ", advice))
    lines[start : start + n_lines] = [""] * n_lines
    return start + n_lines, interval


def _cut_remarks(body: dict[int, str], dialect: Dialect) -> dict[int, str]:
    """Take off the words that some rows have beyond the last column, by line number."""
    separator, remarks = dialect.separator, {}
    if separator == WHITESPACE or dialect.text_columns:
        return {}  # a word may have been split in two
    for number, line in body.items():
        if line.count(separator) == dialect.width and '"' not in line:
            row, _, remark = line.rpartition(separator)
            if is_text(remark.strip()) and re.search(r"[^\W\d_]{2}", remark):
                body[number], remarks[number] = row, remark.strip("#* ")
    return remarks


def _with_event_columns(lines: list[str], start: int, dialect: Dialect) -> Dialect:
    """Fill up the rows, if they leave out last columns that only events need."""
    separator, width = dialect.separator, dialect.width
    above = [split(line, separator) for line in lines[max(start - 3, 0) : start]]
    headers = [
        cells
        for cells in above
        if len(cells) > width
        and all(EVENT_WORD.search(words(c)) for c in cells[width:])
    ]
    if separator == WHITESPACE or not headers:
        return dialect
    header = headers[-1]
    for k in range(start, len(lines)):
        count = len(split(lines[k], separator))
        if width <= count < len(header):
            lines[k] += separator * (len(header) - count)
    return replace(dialect, width=len(header))


def _numeric_cells(line: str, dialect: Dialect) -> list[str]:
    """Return a line's cells, less those in columns that hold text throughout."""
    cells = split(line, dialect.separator)
    return [cell for k, cell in enumerate(cells) if k not in dialect.text_columns]


def _is_full_width(line: str, dialect: Dialect) -> bool:
    return len(split(line, dialect.separator)) == dialect.width


def _first_data_line(
    lines: list[str], dialect: Dialect, header: bool | None, notes: list[str]
) -> int:
    def is_clean(line: str) -> bool:
        cells = _numeric_cells(line, dialect)
        return (
            not is_comment(line)
            and _is_full_width(line, dialect)
            and any(map(is_number, cells))
            and not any(map(is_text, cells))
        )

    def is_names(line: str) -> bool:
        cells = [cell for cell in split(line, dialect.separator) if cell]
        wordy = len(cells) > max(1, dialect.width / 2) and all(map(is_text, cells))
        return wordy and not is_comment(line)

    def is_setting(k: int) -> bool:
        """Numbers above the only header, such as a rate, are no samples."""
        below = lines[k + 1 : k + _LONGEST_HEADING]
        named = any(map(is_names, below[:-2])) and any(map(is_clean, below[-2:]))
        return named and not any(map(is_names, lines[:k]))

    clean = (k for k, line in enumerate(lines) if is_clean(line) and not is_setting(k))
    start = next(clean, None)
    if start is None:
        # Every row has a fault: start at any number, and let the parser name it.
        start = next(
            k
            for k, line in enumerate(lines)
            if not is_comment(line)
            and any(map(is_number, split(line, dialect.separator)))
        )
    # Such a row is still data: it must not pass for a title.
    for k in reversed(range(start)):
        if _is_faulty_or_censored(lines[k], lines[k - 1] if k else None, dialect):
            start = k
        elif lines[k].strip():
            break
    named_above = any(
        _is_full_width(line, dialect) and not is_comment(line) for line in lines[:start]
    )
    if header is False or named_above:
        return start
    return start + bool(header or _is_numeric_header(lines[start], dialect, notes))


def _is_faulty_or_censored(line: str, above: str | None, dialect: Dialect) -> bool:
    cells = _numeric_cells(line, dialect)
    if is_comment(line) or not line.strip(" ") or _is_keyed(line, dialect):
        return False
    if not _is_full_width(line, dialect):
        return len(cells) > 1 and all(map(is_fraction, cells))
    cells_above = split(above or "", dialect.separator)
    if not any(cells):  # bare separators: a sample, unless they pad a title
        return above is None or not _is_title(cells_above)
    below_names = len(cells_above) == dialect.width and all(map(is_text, cells_above))
    # Above integers, only numbers that rise can be the names of columns.
    numbers = [to_float(cell) for cell in cells if is_number(cell)]
    unordered = len(numbers) > max(2, len(cells) / 2) and numbers != sorted({*numbers})
    return (
        any(map(is_fraction, cells))
        or bool(unordered and not dialect.has_fractions)
        or not any(map(is_text, cells))
        or (below_names and any(map(is_number, cells)))
    )


def _is_keyed(line: str, dialect: Dialect) -> bool:
    """Say whether a line opens with the name of a setting, as in ``Range=``."""
    cells = split(line, dialect.separator)
    return bool(cells and _KEY.fullmatch(cells[0])) and 0 not in dialect.text_columns


def _is_title(cells: list[str]) -> bool:
    return len(cells) > 1 and is_text(cells[0]) and not any(cells[1:])


def _is_numeric_header(line: str, dialect: Dialect, notes: list[str]) -> bool:
    """Recognise column numbers, atlas labels or times in place of names."""
    corner = split(line, dialect.separator)[0]
    cells = [cell for cell in _numeric_cells(line, dialect) if cell]
    if not cells or not all(map(is_number, cells)) or len(set(cells)) < len(cells):
        return False
    numbers = np.array([to_float(cell) for cell in cells])
    rising = len(cells) > 1 and (numbers[1:] > numbers[:-1]).all()
    if not corner and rising and (0 in dialect.text_columns or len(cells) > 9):
        return True
    if any(map(is_fraction, cells)):
        return False
    counting = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    if counting and (not corner or dialect.has_fractions and len(cells) > 2):
        return True
    if dialect.has_fractions and len(cells) > 1 or counting and len(cells) > 2:
        notes.append(
            Note.of(
                "The first row ({}) is taken as names. If it is data, pass {header}.",
                listing(cells, 4),
                header=False,
            )
        )
        return True
    return False


def _header_cells(line: str, dialect: Dialect) -> list[str] | None:
    """Split a line into one name a column, if it can be."""
    separators = [dialect.separator]
    if is_comment(line) or dialect.separator == WHITESPACE:
        separators += ["\t", ",", WHITESPACE]
    for separator in separators:
        if is_comment(line):
            cells = split(line.strip(" ").removeprefix("#"), separator)
            cells = [cell.lstrip("# ") for cell in cells]
        else:
            cells = split(line, separator)
        while len(cells) > dialect.width and not cells[-1]:
            cells.pop()
        if len(cells) == dialect.width:
            return cells
    return None


def _read_header(
    lines: list[str], dialect: Dialect, header: bool | None, notes: list[str]
) -> list[str] | None:
    """Pick the names from the lines above the data, and report the other lines."""
    filled = [k for k, line in enumerate(lines) if line.strip(" \t,;")]
    candidates = {
        k: cells
        for k in (filled if header is not False else [])
        if (cells := _header_cells(lines[k], dialect))
        and not _is_title(cells)
        and not re.search(r' = |": ', lines[k])
        and not (_is_keyed(lines[k], dialect) and any(map(is_number, cells)))
        and not (is_comment(lines[k]) and any(map(is_fraction, cells)))
    }
    printed = [k for k in filled if not is_comment(lines[k])]
    if header is not False and printed and not candidates.keys() & printed:
        cells = split(lines[printed[-1]], dialect.separator)
        adjacent = printed[-1] == len(lines) - 1 and not _is_title(cells)
        adjacent = adjacent and not _SETTING.match(lines[-1])
        if adjacent and len(cells) == dialect.width - 1:
            candidates[printed[-1]] = cells  # `parse_rows` finds the unnamed column
        elif adjacent and len(cells) > 1 and dialect.separator != WHITESPACE:
            raise ValueError(header_mismatch(len(cells), dialect))

    def merit(k: int) -> tuple[bool, int, int]:
        # Rows of units repeat themselves, and rows of group names have gaps.
        names = {cell for cell in candidates[k] if not _UNIT.fullmatch(cell)}
        return not is_comment(lines[k]), len(names), k

    chosen = max(candidates, key=merit, default=None)
    skipped = [f"{k + 1} ({lines[k].strip()[:30]!r})" for k in printed if k != chosen]
    if skipped:
        notes.append(f"Skipped above the data: line {listing(skipped, 4)}.")
    if chosen is None:
        return None
    names = candidates[chosen]
    return ["", *names[1:]] if _is_keyed(lines[chosen], dialect) else names


def _last_data_line(
    lines: list[str], start: int, dialect: Dialect
) -> tuple[int, list[str]]:
    """Return where the data stop, and the labels of summaries and footers below."""
    footers: list[str] = []
    for stop in range(len(lines), start, -1):
        line = lines[stop - 1]
        cells = split(line, dialect.separator)
        if is_comment(line) or not any(cells):
            continue
        numeric = _numeric_cells(line, dialect)
        labelled = is_text(cells[0]) and (
            0 not in dialect.text_columns or len(cells) != dialect.width
        )
        # A spoilt number is no label: the parser has to complain about it.
        spoilt = len(cells) == dialect.width and re.search(r"\d[.,]\d|^#", cells[0])
        wordy = any(map(is_text, numeric)) and not any(map(is_number, numeric))
        if not (wordy or labelled and not spoilt or _has_summary_label(cells, dialect)):
            return stop, footers
        footers.insert(0, next(filter(is_text, cells), cells[0])[:40])
    raise ValueError("it has no rows of numbers.")


def _has_summary_label(cells: list[str], dialect: Dialect) -> bool:
    return any(
        SUMMARY_LABEL.fullmatch(cell.strip(" :."))
        for k, cell in enumerate(cells)
        if k not in dialect.text_columns
    )


def _body(lines: list[str], start: int, stop: int, notes: list[str]) -> dict[int, str]:
    """Return the rows of data by line number."""
    body = {k + 1: lines[k] for k in range(start, stop) if not is_comment(lines[k])}
    blank = [number for number, line in body.items() if not line.strip()]
    if len(blank) > 2 and blank == list(body)[1::2]:  # double spacing
        return {number: body[number] for number in list(body)[::2]}
    if blank:
        notes.append(
            f"Line {listing(blank)}: empty, so taken as a censored sample unless a "
            "time or index column shows that none is missing."
        )
    return body
