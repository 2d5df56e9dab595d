"""The payload of a `/set` message, as a value and an id. Never raises."""

import codecs
import json
from dataclasses import dataclass
from typing import Any

from bridge.devices import Reason, Refusal
from bridge.devices.typed import shown

MAX_PAYLOAD = 16 * 1024
_LONGEST_LOGGED_ID = 200
_EXAMPLE = 'send a bare value, or {"value": 150, "id": "anything"}'


class _Number(str):
    """A JSON number as it was written. The plant reads numbers from text, so no digit is lost on the way."""


@dataclass(frozen=True, slots=True)
class Request:
    value: object  # the payload's text when it is refused
    id_json: str = "null"
    refusal: Refusal | None = None

    @property
    def loggable_id(self) -> Any:
        """The id for the event: short, and as text where Python's numbers would change it."""
        if len(self.id_json) > _LONGEST_LOGGED_ID:
            return self.id_json.removeprefix('"')[:_LONGEST_LOGGED_ID] + "..."
        parsed = json.loads(self.id_json)
        return parsed if json.dumps(parsed) == self.id_json else self.id_json


def parse_request(payload: bytes, size: int) -> Request:
    if size > MAX_PAYLOAD or size != len(payload):
        refusal = Refusal(Reason.OVERLOAD, f"the message is too large: a payload may have {MAX_PAYLOAD} bytes")
        return Request(f"{size} bytes", refusal=refusal)
    is_utf16 = payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = payload.decode("utf-16" if is_utf16 else "utf-8-sig").strip()
    except UnicodeDecodeError:
        return _unreadable(payload.decode(errors="replace"), "the payload is not UTF-8 text")
    if not text.startswith(("{", "[")):
        return Request(text)
    try:
        return _parse_json(text)
    except json.JSONDecodeError as error:
        return _unreadable(text, f"the payload is not valid JSON ({error.msg}, at character {error.pos + 1})")
    except RecursionError:
        return _unreadable(text, "the payload is nested too deeply")


def _parse_json(text: str) -> Request:
    repeated: list[str] = []

    def note_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in pairs:
            if key in members:
                repeated.append(key)
            members[key] = value
        return members

    document = json.loads(
        text, object_pairs_hook=note_repeats, parse_int=_Number, parse_float=_Number, parse_constant=str
    )
    id_json = _as_json(document.pop("id", None)) if isinstance(document, dict) else "null"
    if repeated:
        return _unreadable(text, f"{shown(repeated[0])} is given twice", id_json)
    if isinstance(document, list) or set(document) == {"segments"}:
        return Request(document, id_json)
    # Ignoring a key such as "unit" could write what was not meant. It also keeps any result from being a command.
    if extra := [key for key in document if key != "value"]:
        return _unreadable(text, f"{shown(extra[0])} is no key of a command", id_json)
    if not document:
        return _unreadable(text, "the value is missing", id_json)
    return Request(document["value"], id_json)


def _as_json(value: object) -> str:
    if isinstance(value, _Number):
        return str(value)
    if isinstance(value, list):
        return "[" + ", ".join([_as_json(item) for item in value]) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join([f"{json.dumps(key)}: {_as_json(item)}" for key, item in value.items()]) + "}"
    return json.dumps(value)


def _unreadable(text: str, problem: str, id_json: str = "null") -> Request:
    return Request(text, id_json, Refusal(Reason.TYPE_MISMATCH, f"{problem}; {_EXAMPLE}"))
