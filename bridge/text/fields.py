"""Field types that the sections share. Each takes text as typed, and plain Python values too."""

import math
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    SecretStr,
    ValidationInfo,
    WithJsonSchema,
)

from bridge.text import spellings

_KEY = r"[A-Za-z0-9_-]{1,128}"
_CREDENTIALS = re.compile(r"\$(CREDENTIALS_DIRECTORY|\{CREDENTIALS_DIRECTORY\})/+")

credential_files: dict[str, Path] = {}
"""Where the service's unit loads each credential from. A command that runs outside the service fills it."""


class Section(BaseModel):
    """The docstring under each field describes it in the JSON Schema."""

    # Building the validators once, at the root, saves start-up time.
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True, defer_build=True
    )


def spelled(parse: Callable[[str], object]) -> BeforeValidator:
    """Marks a field that reads its own text. The loader reads that of plain bool, int, float and Literal fields."""
    return BeforeValidator(lambda value: parse(value) if isinstance(value, str) else value)


def within(low: float, high: float, complaint: str) -> AfterValidator:
    """A range whose message gives the remedy in the units that people type."""

    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(complaint)
        return value

    return AfterValidator(check)


def any_case(words: Iterable[str]) -> str:
    """A pattern for JSON Schema, which has no flag to ignore case."""
    patterns = ("".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in word) for word in words)
    return f"(?:{'|'.join(patterns)})"


def one_of(usual: list[str] | list[int], pattern: str, *others: object) -> WithJsonSchema:
    """Editors offer the usual values, and accept the other spellings."""
    spelt = {"type": "string", "pattern": f"^(?:{pattern})$"}
    return WithJsonSchema({"anyOf": [{"enum": usual}, spelt, *others]})


def config_folder(info: ValidationInfo) -> Path:
    """What a relative path starts from: the config file's folder, or the current one for a config built in code."""
    return Path((info.context or {}).get("folder", ".")).absolute()


def resolve_path(text: str, folder: Path) -> Path:
    text = text.strip()
    if not text or not text.isprintable():
        raise ValueError("this is not a path; write one such as /etc/thermobridge/ca.pem")
    if "\\" in text or text[0] in "“”‘’":
        raise ValueError("this path holds a backslash or a curly quote; write it with / and without the quotes")
    if match := _CREDENTIALS.match(text):
        # Outside the service, as for `check`, the files are read from where the unit loads them.
        name = text[match.end() :]
        return credential_files.get(name) or folder / (os.environ.get("CREDENTIALS_DIRECTORY") or "credentials") / name
    if text.startswith("$") or "${" in text:
        raise ValueError("the only variable that a path may start with is $CREDENTIALS_DIRECTORY/; write the path out")
    return folder / os.path.expanduser(text)


def _file_path(value: object, info: ValidationInfo) -> object:
    return resolve_path(value, config_folder(info)) if isinstance(value, str) else value


def _key(text: str) -> str:
    if not re.fullmatch(_KEY, text):
        raise ValueError("a name has 1 to 128 of A-Z, a-z, 0-9, _ and -; rename it (free text belongs in a label)")
    return text


_NOT_NEGATIVE = within(0, math.inf, "this cannot be negative; remove the minus sign")

Key = Annotated[
    str, AfterValidator(_key), WithJsonSchema({"type": ["string", "integer", "boolean"], "pattern": f"^{_KEY}$"})
]
Duration = Annotated[
    float,
    spelled(spellings.seconds),
    _NOT_NEGATIVE,
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "string", "pattern": rf"^(?:0|{spellings.NUMBER}\s*{any_case(spellings.SECONDS)})$"},
                {"const": 0},
            ],
            "examples": ["250ms", "2s", "5min", "7d"],
        }
    ),
]
"""Seconds. Text needs a unit."""
ByteSize = Annotated[
    int,
    spelled(spellings.byte_count),
    _NOT_NEGATIVE,
    WithJsonSchema(
        {
            "type": ["string", "integer"],
            "pattern": rf"^{spellings.NUMBER}\s*{any_case(spellings.BYTES)}$",
            "examples": ["500MB", "2GiB"],
        }
    ),
]
FilePath = Annotated[Path, BeforeValidator(_file_path), WithJsonSchema({"type": "string"})]
"""Relative to the config file. It may start with `~` or `$CREDENTIALS_DIRECTORY/`."""
Secret = SecretStr
"""For a field `x`, the loader also takes `x_file` and `x_env`."""
