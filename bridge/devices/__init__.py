"""Controller families as data, and the way from registers to points and back."""

from bridge.devices.decoder import Decoder, Traits
from bridge.devices.model import (
    INPUT_TABLE,
    Access,
    Alarm,
    Block,
    Kind,
    Point,
    Profile,
    Program,
    Quality,
    Role,
    Segment,
    Value,
)
from bridge.devices.profiles import PROFILES
from bridge.devices.program import curves, parse_program, program_document
from bridge.devices.refusal import Reason, Refusal
from bridge.devices.states import STATE_NUMBERS

__all__ = [
    "INPUT_TABLE",
    "PROFILES",
    "STATE_NUMBERS",
    "Access",
    "Alarm",
    "Block",
    "Decoder",
    "Kind",
    "Point",
    "Profile",
    "Program",
    "Quality",
    "Reason",
    "Refusal",
    "Role",
    "Segment",
    "Traits",
    "Value",
    "curves",
    "parse_program",
    "program_document",
]
