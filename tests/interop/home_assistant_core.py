"""A headless Home Assistant with only core, http and mqtt. Run by its own Python: FOLDER BROKER_PORT HTTP_PORT.

It answers each JSON line on stdin with one on stdout, and stops when stdin ends.
"""

import asyncio
import json
import logging
import sys


def keep_to_loopback(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        address = arguments[1]
        is_any_source = event == "socket.bind" and address == ("", 0)  # what paho does before it connects
        if isinstance(address, tuple) and address[0] not in ("127.0.0.1", "::1") and not is_any_source:
            raise PermissionError(f"{address} is not on loopback")


class Complaints(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        self.lines.append(f"{record.name}: {record.getMessage()}")


async def loopback_address(*_):
    return "127.0.0.1"


async def start(folder, broker_port, http_port, complaints):
    from homeassistant import auth, bootstrap, config_entries, core, loader
    from homeassistant.components import http
    from homeassistant.setup import async_setup_component

    http.async_get_source_ip = loopback_address  # the real one probes a public address
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    config = {"http": {"server_host": "127.0.0.1", "server_port": http_port}}
    for domain in ("homeassistant", "http"):
        assert await async_setup_component(hass, domain, config), domain
    logging.getLogger().addHandler(complaints)
    assert await async_setup_component(hass, "mqtt", config)
    await hass.async_start()
    if not hass.config_entries.async_entries("mqtt"):
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        broker = {"broker": "127.0.0.1", "port": broker_port}
        outcome = await hass.config_entries.flow.async_configure(flow["flow_id"], broker)
        assert outcome["type"] == "create_entry", outcome
    return hass


async def split_device_discovery(hass):
    """Versions before 2024.12 know only one message per entity, so each device's message is passed on in parts."""
    from homeassistant.components import mqtt

    sent = {}

    async def split(message):
        device, document = message.topic.split("/")[2], json.loads(message.payload or "{}")
        components = document.pop("components", None) or {key: {} for key in sent.get(device, ())}
        sent[device] = list(components)
        for key, entity in components.items():
            payload = json.dumps(document | entity) if len(entity) > 1 else ""
            await mqtt.async_publish(hass, f"homeassistant/{key.partition('-')[0]}/{device}/{key}/config", payload)

    await mqtt.async_wait_for_mqtt_client(hass)
    await mqtt.async_subscribe(hass, "homeassistant/device/+/config", split)


def survey(hass, complaints):
    from homeassistant.helpers import device_registry, entity_registry

    entities = {}
    for entry in entity_registry.async_get(hass).entities.values():
        state = hass.states.get(entry.entity_id)
        entities[f"{entry.domain} {entry.unique_id}"] = {
            "entity_id": entry.entity_id,
            "disabled": entry.disabled,
            "state": state and state.state,
            **(state.attributes if state else {}),
        }
    devices = {device.name: device.model for device in device_registry.async_get(hass).devices.values()}
    return {"entities": entities, "devices": devices, "complaints": complaints.lines}


async def obey(hass, request):
    from homeassistant.helpers import entity_registry

    if "service" in request:
        await hass.services.async_call(*request["service"].split("."), request["data"], blocking=True)
    if "enable_all" in request:
        registry = entity_registry.async_get(hass)
        for entry in list(registry.entities.values()):
            registry.async_update_entity(entry.entity_id, disabled_by=None)


async def main(folder, broker_port, http_port):
    from homeassistant.const import MAJOR_VERSION, MINOR_VERSION

    complaints = Complaints()
    hass = await start(folder, int(broker_port), int(http_port), complaints)
    is_old = (MAJOR_VERSION, MINOR_VERSION) < (2024, 12)
    if is_old:
        await split_device_discovery(hass)
    while line := await asyncio.to_thread(sys.stdin.readline):
        await obey(hass, json.loads(line))
        print(json.dumps({"is_old": is_old, **survey(hass, complaints)}, default=str), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    sys.addaudithook(keep_to_loopback)
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(*sys.argv[1:]))
