"""Take the sampling rate and the number of channels from the lines above the data."""

import re

from geomstats_covpath.io._text.dialect import Dialect, is_text, split, to_float
from geomstats_covpath.io.table import Table

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
# Alone, "frequency" and "rate" must begin the line: a notch and a heart have one too.
_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq\w*)|\bs?fs\b|\bsrate|^\W*(?:frequency|rate))"
    rf"\W*(?:(k?)hz\W*)?(?:eeg_)?{_NUMBER}\s*(k?)",
    re.IGNORECASE,
)
_HERTZ = re.compile(rf"(?:time\W*)?{_NUMBER}\s*(k?)hz", re.IGNORECASE)
_INTERVAL = re.compile(rf"{_NUMBER}\s*(m?)s(?:ec)?/sample", re.IGNORECASE)
_N_CHANNELS = re.compile(
    r"(?:number|no\.?) of (?:\w+ )?channels\W*(\d+)", re.IGNORECASE
)
_MOST_LINES, _LONGEST_LINE = 500, 100_000


def read_preamble(lines: list[str], dialect: Dialect, table: Table) -> None:
    """Add to a table what the lines above it state without contradiction."""
    lines = [line[:_LONGEST_LINE] for line in lines if line.strip()][:_MOST_LINES]
    rows = [split(line, dialect.separator) for line in lines]
    statements = list(lines)
    for keys, values in zip(rows, rows[1:], strict=False):
        if len(keys) == len(values) and all(map(is_text, keys)):  # a table of settings
            statements += map(": ".join, zip(keys, values, strict=True))
    rates = {
        _hertz(number, before or after)
        for line in statements
        for before, number, after in _RATE.findall(line)
    }
    for line in lines:
        for number, milli in _INTERVAL.findall(line):
            rates.add((1e3 if milli else 1) / (to_float(number) or float("inf")))
    counts_frames = any(cell.lower() == "frame" for row in rows for cell in row)
    for row in rows:
        found = {k: m for k, cell in enumerate(row) if (m := _HERTZ.fullmatch(cell))}
        if len(found) > 1 and len(row) <= dialect.width:
            table.rates = {
                k: hz for k, m in found.items() if (hz := _hertz(*m.groups()))
            }
        elif 0 in found:
            rates.add(_hertz(*found[0].groups()))
        # Motion capture puts the bare rate above a header that has a Frame.
        elif counts_frames and len(filled := [*filter(None, row)]) == 1:
            rates.add(to_float(filled[0]))
    rates = {rate for rate in rates if 1e-6 < rate < 1e9}
    if len(rates) == 1:
        table.stated.interval = 1 / rates.pop()
    if stated := _N_CHANNELS.search("\n".join(lines)):
        table.stated.n_channels = int(stated[1][:9])


def _hertz(number: str, kilo: str) -> float:
    return to_float(number) * (1e3 if kilo else 1)
