"""Prints docs/points.md from the profiles: `make docs`."""

from bridge.devices import INPUT_TABLE, PROFILES, STATE_NUMBERS, Access, Kind
from bridge.devices.model import Derived, Like

INTRODUCTION = """# Point reference

Generated from the device profiles by `make docs`.

- **Register** is the Modbus address in hex. For a point on every channel it is the first channel's, and the
  others follow it. `/b` is a bit.
- **Write** is the `access` a write needs. `write command` marks communication settings, which only
  `thermobridge write` changes, on a device with `access: configure`.
- **Live** points come with every poll. The others are settings, refreshed in the background.
- A **scaled** point follows its channel's decimals and unit (°C, °F, or none for a linear input). Its fixed limits
  are in register digits: 9999 is 999.9 with one decimal.
- A **state** is sent and shown by name. The number beside it is its OPC UA value, the same on every model.

No real hardware has confirmed these tables. Each model's section lists what was inferred from its manual, and
[first contact](first-contact.md) says how to confirm it."""

WRITE = {None: "", Access.OPERATE: "operate", Access.CONFIGURE: "configure", Access.COMMISSION: "write command"}
TYPE = {Kind.TENTHS: "tenths"}


def bound_text(point, bound):
    if isinstance(bound, Derived):
        return bound.value
    if isinstance(bound, Like):
        return f"`{bound.name}`" + (f" {bound.offset:+d} digit" if bound.offset else "")
    return f"{bound / 10:.1f}" if point.kind is Kind.TENTHS else str(bound)


def range_text(point):
    if point.states:
        return ", ".join(f"`{name}` {STATE_NUMBERS[point.name][name]}" for name in point.states.values())
    if point.low is None:
        return ""
    return f"{bound_text(point, point.low)} to {bound_text(point, point.high)} {point.unit or ''}".strip()


def register_text(point):
    text = f"{point.register & ~INPUT_TABLE:04X}" + (" (FC04)" if point.register & INPUT_TABLE else "")
    if point.size > 1:
        return f"{text}-{point.registers[-1]:04X}"
    bits = [str(bit) for bit in range(16) if (point.mask or 0) >> bit & 1]
    return f"{text}/{','.join(bits)}" if bits else text


def description_text(point):
    sentences = [point.description]
    for rule in point.rules:
        what = ", ".join(f"`{value}`" for value in rule.values) or "A write"
        sentences.append(f"{what}: needs `{rule.needs.name}` {' or '.join(rule.needs.states)}")
    sentences += [f"`{state}` is never read back" for state in point.write_only_states]
    if point.alarm:
        sentences.append(f"Alarm severity {point.alarm.severity}")
    return ". ".join(sentences) + "."


def table(points):
    yield "| point | panel | register | type | live | write | range | description |"
    yield "|---|---|---|---|---|---|---|---|"
    for point in points:
        kind = TYPE.get(point.kind, point.kind.name.lower())
        cells = (f"`{point.name}`", point.panel, register_text(point), kind, "yes" * point.live, WRITE[point.access])
        yield "| " + " | ".join((*cells, range_text(point), description_text(point))) + " |"


def section(profile, common):
    yield f"## {profile.model}\n\n{profile.title}.\n"
    yield f"On {', '.join(f'`{channel}`' for channel in profile.channels)}:\n"
    yield from table(point for point in profile.points if point.channel == profile.channels[0])
    yield "\nOn the device:\n"
    yield from table(point for point in profile.points if point.channel is None)
    yield "\nInferred:\n"
    yield from (f"- {inference}" for inference in profile.inferences if inference not in common)
    yield ""


def reference():
    controllers = [profile for profile in PROFILES.values() if profile.inputs]
    common = [text for text in controllers[0].inferences if all(text in p.inferences for p in controllers)]
    lines = [INTRODUCTION, "", f"## Inferred for {', '.join(profile.model for profile in controllers)}", ""]
    lines += [*(f"- {text}" for text in common), ""]
    for profile in PROFILES.values():
        lines += section(profile, common)
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")
