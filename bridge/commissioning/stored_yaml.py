"""What the backup and the program file share."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from bridge.commissioning.session import suggestion
from bridge.commissioning.text import target_text
from bridge.devices import Program, Reason, Refusal, parse_program
from bridge.devices.typed import shown
from bridge.errors import UsageError

_DOT_FOR_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{2}0")


def check_version(path: Path, given: object, newest: int) -> None:
    text = str(given).strip()
    if not re.fullmatch(r"[1-9][0-9]{0,5}(\.0)?", text):
        raise UsageError(f"{path}: version is {shown(given)}, and should be {newest}")
    if float(text) > newest:
        raise UsageError(f"{path} has version {text}, and this thermobridge reads up to {newest}; upgrade it")


def check_keys(path: Path, document: Mapping[str, object], known: Sequence[str]) -> None:
    for key in document:
        if key not in known:
            raise UsageError(f"{path}: there is no key {shown(key)}{suggestion(str(key), list(known))}")


def segments_yaml(program: Program, indent: str) -> list[str]:
    return [
        f"{indent}- {{target: {target_text(segment.target)}, ramp: {segment.ramp}, soak: {segment.soak}}}"
        for segment in program.segments
    ]


def program_from_file(segments: object) -> Program:
    """As parse_program, but refuses 1.200, which much of Europe writes for 1200."""
    rows = segments if isinstance(segments, list) else []
    for number, row in enumerate(rows, 1):
        for name, text in row.items() if isinstance(row, dict) else ():
            if isinstance(text, str) and _DOT_FOR_THOUSANDS.fullmatch(text):
                meanings = f"it may mean {text.replace('.', '')} or {float(text):g}; write one of those"
                raise Refusal(Reason.TYPE_MISMATCH, f"segment {number}, {name}: {text} is ambiguous: {meanings}")
    return parse_program(segments)
