"""A program from a device, and onto one."""

import re

from bridge.commissioning.program_file import ProgramFile, program_text
from bridge.commissioning.session import open_session, read_once
from bridge.commissioning.text import count, target_text
from bridge.config import Config
from bridge.devices import Kind, Point, Program, Traits, Value, program_document
from bridge.errors import ThermobridgeError, UsageError
from bridge.plant import Device

_MAY_BE_THOUSANDS = re.compile(r"-?[1-9]\.[0-9]{3}")


def _program_point(device: Device) -> Point:
    for point in device.points.values():
        if point.kind is Kind.PROGRAM:
            return point
    raise UsageError(f"{device.key} is a {device.profile.model}, and has no program; only an enabled tep has one")


async def get_program(config: Config, device: Device) -> tuple[ProgramFile, Value | None]:
    """The whole table, and the number of the curve that is selected."""
    point = _program_point(device)
    snapshot = await read_once(config, device)
    state = snapshot.points[point.path]
    if not isinstance(state.value, Program):
        raise ThermobridgeError(f"{device.key} holds no valid program; check its input_type, or put a whole program")
    selected = snapshot.points[device.profile.sibling(point, "pattern").path].value
    return ProgramFile(state.value, state.traits.unit), selected


def _check_scale(device: Device, traits: Traits, file: ProgramFile) -> None:
    if file.unit and traits.unit != file.unit:
        works_in = f"works in {traits.unit}" if traits.unit else "has no temperature unit"
        raise ThermobridgeError(f"rejected: the file's targets are in {file.unit}, and {device.key} {works_in}")
    # Much of Europe writes 1.025 for 1025, and rounding would make that 1.
    for number, segment in enumerate(file.program.segments, 1):
        if traits.decimals != 3 and _MAY_BE_THOUSANDS.fullmatch(text := target_text(segment.target)):
            raise ThermobridgeError(
                f"rejected: segment {number}, target: {text} has more decimals than {device.key} keeps; "
                f"write {text.replace('.', '')} if that is meant, or round it"
            )


async def put_program(config: Config, device: Device, file: ProgramFile) -> str:
    """The report of a program that is now on the device."""
    point = _program_point(device)
    async with open_session(config, device, writes=True) as session:
        traits = (await session.read()).points[point.path].traits
        _check_scale(device, traits, file)
        result = await session.write(point, program_document(file.program))
    held = result.value if isinstance(result.value, Program) else None
    if not result.ok or held is None:
        holds = f"\n{device.key} now holds:\n{program_text(ProgramFile(held, traits.unit), 'yaml')}" if held else ""
        raise ThermobridgeError(f"{result.status.value}: {result.message}{holds}")
    lines = [f"{result.status.value}: {device.key} holds the {count(len(file.program.segments), 'segment')}"]
    for number, (sent, kept) in enumerate(zip(file.program.segments, held.segments, strict=False), 1):
        if sent.target != kept.target:
            lines.append(f"segment {number}, target: {sent.target} was rounded to {target_text(kept.target)}")
    return "\n".join(lines)
