"""A ramp/soak program as a YAML or CSV file."""

import re
from dataclasses import dataclass
from pathlib import Path

from bridge.commissioning.program_csv import csv_text, read_csv, unit_named
from bridge.commissioning.stored_yaml import check_keys, check_version, program_from_file, segments_yaml
from bridge.config.yaml_text import load_yaml
from bridge.devices import Program, Refusal
from bridge.devices.typed import shown
from bridge.errors import UsageError
from bridge.textfile import read_text

VERSION = 1
FORMATS = ("yaml", "csv")
_BY_SUFFIX = {".yaml": "yaml", ".yml": "yaml", ".json": "yaml", ".csv": "csv", ".tsv": "csv"}
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_LOOKS_LIKE_YAML = re.compile(r"""\b(segments|target)["']?\s*:""")


@dataclass(frozen=True, slots=True)
class ProgramFile:
    program: Program
    unit: str | None = None  # of the targets; None leaves it to the device


def format_by_name(path: Path) -> str | None:
    if path.suffix.lower() in _WORKBOOKS:
        raise UsageError(f"{path} is a workbook; a program is CSV or YAML, so save the sheet as CSV")
    return _BY_SUFFIX.get(path.suffix.lower())


def program_text(file: ProgramFile, file_format: str) -> str:
    if file_format == "csv":
        return csv_text(file.program, file.unit)
    unit = [f"unit: {file.unit.removeprefix('°')}"] if file.unit else []
    return "\n".join([f"version: {VERSION}", *unit, "segments:", *segments_yaml(file.program, "  ")])


def _format_by_content(path: Path) -> str:
    """A pipe can be read only once, and is taken for what `program get` prints."""
    return "csv" if path.is_file() and not _LOOKS_LIKE_YAML.search(read_text(path)) else "yaml"


def load_program(path: Path) -> ProgramFile:
    file_format = format_by_name(path) or _format_by_content(path)
    segments, unit = read_csv(path, VERSION) if file_format == "csv" else _read_yaml(path)
    try:
        return ProgramFile(program_from_file(segments), unit)
    except Refusal as refusal:
        raise UsageError(f"{path}: {refusal}") from None


def _read_yaml(path: Path) -> tuple[object, str | None]:
    document = load_yaml(path)
    if isinstance(document, list):
        return document, None
    if not isinstance(document, dict):
        raise UsageError(f"{path} is no program: it lacks `segments:`; `thermobridge program get` prints one")
    check_version(path, document.get("version", VERSION), VERSION)
    if "model" in document and "segments" not in document:
        raise UsageError(f"{path} is a backup and no program; `thermobridge restore` takes it")
    check_keys(path, document, ("version", "unit", "segments"))
    if not isinstance(document.get("segments"), list):
        raise UsageError(
            f"{path}: `segments:` should be followed by lines like `- {{target: 100, ramp: 30, soak: 40}}`"
        )
    unit = None if document.get("unit") is None else unit_named(str(document["unit"]))
    if unit is None and document.get("unit") is not None:
        raise UsageError(f"{path}: unit is {shown(document['unit'])}; write C or F, or take the line out")
    return document["segments"], unit
