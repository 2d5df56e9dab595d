"""A program from a device, and onto one."""

from bridge.commissioning.program_file import ProgramFile, program_text
from bridge.commissioning.session import open_session, read_once
from bridge.commissioning.text import count, target_text
from bridge.config import Config
from bridge.devices import Kind, Point, Program, Value, program_document
from bridge.errors import ThermobridgeError, UsageError
from bridge.plant import Device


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


async def put_program(config: Config, device: Device, file: ProgramFile) -> str:
    """The report of a program that is now on the device."""
    point, unit = _program_point(device), None
    async with open_session(config, device, writes=True) as session:
        if file.unit and (unit := (await session.read()).points[point.path].traits.unit) != file.unit:
            works_in = f"works in {unit}" if unit else "has no temperature unit"
            raise ThermobridgeError(f"rejected: the file's targets are in {file.unit}, and {device.key} {works_in}")
        result = await session.write(point, program_document(file.program))
    held = result.value if isinstance(result.value, Program) else None
    if not result.ok or held is None:
        holds = f"\n{device.key} now holds:\n{program_text(ProgramFile(held, unit), 'yaml')}" if held else ""
        raise ThermobridgeError(f"{result.status.value}: {result.message}{holds}")
    lines = [f"{result.status.value}: {device.key} holds the {count(len(file.program.segments), 'segment')}"]
    for number, (sent, kept) in enumerate(zip(file.program.segments, held.segments, strict=False), 1):
        if sent.target != kept.target:
            lines.append(f"segment {number}, target: {sent.target} was rounded to {target_text(kept.target)}")
    return "\n".join(lines)
