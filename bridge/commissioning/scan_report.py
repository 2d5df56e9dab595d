"""What a scan gives back: a config, or what to try."""

import json
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path

from bridge.commissioning.scan import USUAL_TIMEOUT, Setting, Survey
from bridge.commissioning.text import bullets

HIGHEST_ADDRESS = 250
_STABLE_NAMES = Path("/dev/serial/by-id")
_ADAPTERS = """
# Each of these is off until you take its # away.
#mqtt:
#  url: mqtt://localhost:1883
#opcua:
#  endpoint: opc.tcp://127.0.0.1:4840
#web:
#  listen: 127.0.0.1:8080"""


def config_text(survey: Survey, setting: Setting) -> str:
    port = survey.port if survey.port.startswith("socket://") else os.path.abspath(survey.port)
    lines = ["gateway: plant1", "buses:", "  line1:"]
    if stable := _stable_name(port):
        lines.append(f"    # {stable} is the same adapter, and keeps its name when it is plugged in again.")
    lines += [
        f"    port: {json.dumps(port)}",
        f"    baud: {setting.baud}",
        f"    parity: {setting.parity}",
    ]
    if survey.timeout > USUAL_TIMEOUT:
        lines.append(f"    timeout: {survey.timeout * 1000:g}ms")
    lines.append("    devices:")
    for finding in survey.findings[setting]:
        if finding.remark:
            comment = f"{finding.remark}." if finding.profile else f"Left out, at {finding}."
            lines += textwrap.wrap(comment, 100, initial_indent="      # ", subsequent_indent="      # ")
        if finding.profile:
            model = finding.profile.model
            lines += [
                f"      {model}_{finding.address}:",
                f"        model: {model}",
                f"        address: {finding.address}",
            ]
    return "\n".join([*lines, _ADAPTERS])


def _stable_name(port: str) -> Path | None:
    if Path(port).parent == _STABLE_NAMES:
        return None
    return next((name for name in _STABLE_NAMES.glob("*") if name.resolve() == Path(port).resolve()), None)


def advice(survey: Survey) -> str:
    """For a scan that found no known unit."""
    if survey.setting:
        return f"units answer at {survey.setting}, but none is a gta2, a gtgx, a tep or a transformer thermometer"
    garbled = [str(setting) for setting, findings in survey.findings.items() if findings]
    steps = [
        "check that the units have power, and swap the A and B wires",
        "read address (ADD), baud (BAD) and parity (PRTY) off a unit's panel, and give them as options",
    ]
    if garbled:
        steps.insert(0, "connect one unit at a time: new ones all have address 1, and talk over each other")
    if len(survey.addresses) < HIGHEST_ADDRESS:
        steps.append(f"try every address: --addresses 1-{HIGHEST_ADDRESS}")
    if survey.port.startswith("socket://"):
        steps.append("set the converter to the units' baud and parity, and to transparent mode, not Modbus TCP")
    else:
        steps.append("a thermometer may be slower than the controllers: --baud 2400, or --baud 1200")
    steps.append("take any other master, such as a PLC or a touch panel, off the line")
    heard = f"only garbled replies came, at {'; '.join(garbled)}," if garbled else "nothing answered"
    return bullets(f"{heard} on {survey.port}, addresses {_spans(survey.addresses)}. What to try:", steps)


def _spans(addresses: Sequence[int]) -> str:
    firsts = [address for address in addresses if address - 1 not in addresses]
    lasts = [address for address in addresses if address + 1 not in addresses]
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
