"""A program as spreadsheets save it."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from bridge.commissioning.stored_yaml import check_version
from bridge.commissioning.text import target_text
from bridge.devices import Program
from bridge.devices.program import FIELDS
from bridge.devices.typed import shown
from bridge.errors import UsageError
from bridge.textfile import read_text

_DELIMITERS = ",;\t|"
_TITLE = re.compile(r"(segment|target|ramp|soak|unit)(?![a-z])[\s_(\[/]*(.*?)[\s)\]]*")
_MINUTES = ("", "min", "mins", "minutes")
_VERSION = re.compile(r"[#\s]*version\W+([0-9]+)\W*")
_NUMERIC = re.compile(r"[0-9.]+( ?min)?|hold|stop|repeat|rpt")
_QUANTITY = re.compile(r"(-?(?:[0-9] (?=[0-9]{3}(?![0-9])))?[0-9.,]+) ?([^0-9]*)")
_UNITS = {"c": "°C", "celsius": "°C", "f": "°F", "fahrenheit": "°F"}


@dataclass(frozen=True, slots=True)
class _Row:
    line: int
    cells: list[str]


def unit_named(text: str) -> str | None:
    return _UNITS.get(re.sub(r"^(°|o|deg)\s*", "", _folded(text)))


def csv_text(program: Program, unit: str | None) -> str:
    """ASCII, which every spreadsheet opens alike."""
    target = f"target ({unit.removeprefix('°')})" if unit else "target"
    rows = [f"{n},{target_text(s.target)},{s.ramp},{s.soak}" for n, s in enumerate(program.segments, 1)]
    return "\n".join([f"segment,{target},ramp (min),soak (min)", *rows])


def read_csv(path: Path, newest_version: int) -> tuple[list[dict[str, str]], str | None]:
    """The segments as text, and the unit of their targets if the file names one."""
    delimiter, above, header, rows = _split(path, read_text(path))
    for row in above:
        if match := _VERSION.fullmatch(_folded(" ".join(row.cells))):
            check_version(path, match[1], newest_version)
    columns, units = _columns(path, header)
    rows = _used(rows, columns)
    if rows and not any(map(str.isdigit, "".join(rows[0].cells))):  # the units, in a row of their own
        units |= _units(path, rows.pop(0), columns)
    segments = []
    for number, row in enumerate(rows, 1):
        cells = row.cells + [""] * (len(header.cells) - len(row.cells))
        where = f"{path}, line {row.line}"
        _check_alignment(where, cells, header, columns, delimiter)
        if "segment" in columns and not re.fullmatch(f"0*{number}([.,]0*)?", _folded(cells[columns["segment"]])):
            given = shown(cells[columns["segment"]])
            raise UsageError(f"{where}: segment is {given} where {number} is due; rows count from 1 without a gap")
        segment = {}
        for name in FIELDS:
            if not cells[columns[name]]:
                raise UsageError(f"{where}: segment {number}, {name}: missing")
            segment[name], unit = _without_unit(name, cells[columns[name]])
            units.update([unit] if unit else [])
        if "unit" in columns and cells[columns["unit"]]:
            units.add(_unit(where, cells[columns["unit"]]))
        segments.append(segment)
    if len(units) > 1:
        raise UsageError(f"{path} has targets in both °C and °F; give them all in the device's unit")
    return segments, next(iter(units), None)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower()


def _title(cell: str) -> tuple[str, str]:
    """`Target (°C)` gives target and °c."""
    match = _TITLE.fullmatch(_folded(cell[:100]))
    return (match[1], match[2]) if match else ("", "")


def _split(path: Path, text: str) -> tuple[str, list[_Row], _Row, list[_Row]]:
    """The delimiter is the one that makes a header row; the rows below could suggest another."""
    best: set[str] = set()
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise UsageError(f"{path}, line {reader.line_num}: this is no CSV ({error})") from None
        for index, row in enumerate(rows):
            found = {_title(cell)[0] for cell in row.cells} & set(FIELDS)
            if len(found) == len(FIELDS):
                return delimiter, rows[:index], row, rows[index + 1 :]
            best = max(best, found, key=len)
    lack = f"no column {' or '.join(name for name in FIELDS if name not in best)}" if len(best) > 1 else "no header"
    raise UsageError(f"{path} has {lack}; above the segments goes a row such as segment,target,ramp,soak")


def _columns(path: Path, header: _Row) -> tuple[dict[str, int], set[str]]:
    where = f"{path}, line {header.line}"
    columns: dict[str, int] = {}
    units = set()
    for index, cell in enumerate(header.cells):
        name, unit = _title(cell)
        if name in columns:
            raise UsageError(f"{where}: there are two columns for {name}; keep one")
        if name in ("ramp", "soak") and unit not in _MINUTES:
            raise UsageError(f"{where}: the column {shown(cell)} must be a time in minutes, headed {name} (min)")
        if name == "target" and unit:
            units.add(_unit(where, unit))
        if name:
            columns[name] = index
    return columns, units


def _units(path: Path, row: _Row, columns: dict[str, int]) -> set[str]:
    where = f"{path}, line {row.line}"
    given = {
        name: _folded(row.cells[index]).strip("-()[]") for name, index in columns.items() if index < len(row.cells)
    }
    for name in ("ramp", "soak"):
        if given.get(name, "") not in _MINUTES:
            raise UsageError(f"{where}: {name} must be a time in minutes, not {shown(given[name])}")
    return {_unit(where, given["target"])} if given.get("target") else set()


def _without_unit(name: str, cell: str) -> tuple[str, str | None]:
    """A sheet saves a cell as it shows it: `1 100 °C`, `30 min`. What is not understood stays, to be refused."""
    match = _QUANTITY.fullmatch(_folded(cell)) if len(cell) < 100 else None
    if match is None:
        return cell, None
    number, unit = match[1].replace(" ", ""), unit_named(match[2]) if name == "target" else None
    return (number, unit) if unit or match[2] in (_MINUTES if name != "target" else ("",)) else (cell, None)


def _unit(where: str, text: str) -> str:
    if unit := unit_named(text):
        return unit
    raise UsageError(f"{where}: {shown(text)} is no unit of a target; write C or F, or none")


def _used(rows: list[_Row], columns: dict[str, int]) -> list[_Row]:
    """Without empty rows and comments, and without the numbered but unfilled rows at a template's end."""
    rows = [row for row in rows if any(row.cells) and not re.match(r"#(\s|$)", row.cells[0])]
    while rows and not any(cell for index, cell in enumerate(rows[-1].cells) if index != columns.get("segment")):
        rows.pop()
    return rows


def _check_alignment(where: str, cells: list[str], header: _Row, columns: dict[str, int], delimiter: str) -> None:
    """An unquoted 100,5 is two cells, and pushes the soak into the column to its right."""
    beyond = max(columns[name] for name in FIELDS) + 1
    pushed = beyond < len(cells) and beyond not in columns.values() and _NUMERIC.fullmatch(cells[beyond].lower())
    if (pushed and delimiter == ",") or any(cells[len(header.cells) :]):
        raise UsageError(
            f"{where}: there is a value to the right of the segment, as when a decimal comma splits a number; "
            "write 100.5 with a point, and keep only text in the next column"
        )
