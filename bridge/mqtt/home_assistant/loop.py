"""The entities that run a control loop."""

from collections.abc import Iterator
from typing import Any

from bridge.devices import Point
from bridge.mqtt.home_assistant.entities import OR_UNKNOWN, TEMPERATURE_UNITS, Entity, display, selector
from bridge.mqtt.topics import Topics
from bridge.plant import Device


def thermostat(device: Device, sv: Point, topics: Topics) -> Iterator[Entity]:
    """None while its limits or its direction are unknown, since Home Assistant would assume a living room's."""
    traits, control_mode = device.traits(sv), device.point(sv.channel, "control_mode")
    direction = device.reading(control_mode).value if control_mode else "heat"
    if direction is None or traits.decimals is None or traits.low is None or traits.high is None:
        return
    mode, action = ("cool", "cooling") if str(direction).endswith("cool") else ("heat", "heating")
    sv_topic, run_topic = topics.point(device.key, sv), topics.of(device.key, sv.channel, "run_state")
    options: dict[str, Any] = {
        "current_temperature_topic": topics.of(device.key, sv.channel, "pv"),
        "current_temperature_template": OR_UNKNOWN,
        "temperature_state_topic": sv_topic,
        "temperature_state_template": OR_UNKNOWN,
        "temperature_unit": TEMPERATURE_UNITS[traits.unit or "°C"],
        "min_temp": traits.low,
        "max_temp": traits.high,
        "temp_step": 10**-traits.decimals,
        "precision": 0.1 if traits.decimals else 1.0,
        "modes": ["off", mode],
        "mode_state_topic": run_topic,
        "mode_state_template": f"{{{{ {{'stop': 'off', 'null': 'None', '': 'None'}}.get(value, '{mode}') }}}}",
        "action_topic": topics.of(device.key, sv.channel, "state"),
        "action_template": (
            "{{ 'None' if not value or value_json.run_state is none else 'off' if value_json.run_state == 'stop' "
            f"else '{action}' if value_json.output or (value_json.mv or 0) > 0 else 'idle' }}}}"
        ),
    }
    if device.may_write(sv):
        options["temperature_command_topic"] = f"{sv_topic}/set"
        options["mode_command_topic"] = f"{run_topic}/set"
        # A scene sets the mode that is already shown, which must not end a hold or an autotune.
        options["mode_command_template"] = "{{ 'stop' if value == 'off' else '' if this.state == value else 'run' }}"
    yield Entity("climate", "thermostat", "", options)


def run_state_entities(device: Device, point: Point, topics: Topics, has_thermostat: bool) -> Iterator[Entity]:
    topic, may_write = topics.point(device.key, point), device.may_write(point)
    yield selector(point, topic) if may_write and not has_thermostat else display(device, point, topic)
    if not may_write:
        return
    if "autotune" in point.states.values():
        yield Entity("button", "autotune", "autotune", {"command_topic": f"{topic}/set", "payload_press": "autotune"})
    if "hold" in point.states.values():
        options = {
            "state_topic": topic,
            "value_template": "{{ {'hold': 'hold', 'null': 'None', '': 'None'}.get(value, 'run') }}",
            "command_topic": f"{topic}/set",
            "payload_on": "hold",
            "payload_off": "run",
            "json_attributes_topic": topic,
            "json_attributes_template": "{{ {'run_state': value} | tojson }}",
            # Either payload would start a stopped kiln. The bridge ignores the empty one.
            "command_template": (
                "{{ value if (this.attributes.get('run_state'), value) in (('run', 'hold'), ('hold', 'run')) else '' }}"
            ),
        }
        yield Entity("switch", "hold", "hold", options)
