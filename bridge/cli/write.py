"""`thermobridge write`"""

import argparse
import json
import os
import re
from pathlib import Path

from bridge.commissioning.interruption import run_writes
from bridge.commissioning.session import configured_device, configured_point, open_session
from bridge.commissioning.single_write import write_point
from bridge.commissioning.text import plain
from bridge.config import Config, load_config
from bridge.devices import Point
from bridge.errors import ThermobridgeError, UsageError
from bridge.plant import Device, Result, json_value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # argparse would take -12,5 and -1e2 for options.
    parser._negative_number_matcher = re.compile(r"-[0-9.,]")
    parser.add_argument("config", metavar="CONFIG", type=Path)
    parser.add_argument("point", metavar="DEVICE.CHANNEL.POINT", help="or DEVICE.POINT, for one of the whole device")
    parser.add_argument("value", metavar="VALUE", help="in engineering units, or a state's name")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


async def _write(config: Config, device: Device, point: Point, text: str) -> Result:
    async with open_session(config, device, writes=True) as session:
        return await write_point(session, config.buses[device.line], point, text)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, adapters=())
    key, _, path = args.point.partition(".")
    device = configured_device(config, key)
    if not path:
        raise UsageError(f"name the point too, as in {key}.ch1.sv")
    text = os.fsencode(args.value).decode(errors="replace")  # bytes that are no UTF-8 cannot cross the control socket
    work = _write(config, device, configured_point(device, path), text)
    result = run_writes(work, f"{args.point} may have been written all the same; read it to see")
    status = result.status.value
    if args.json:
        print(json.dumps({"status": status, "value": json_value(result.value), "message": result.message}))
    elif result.ok:
        value = "" if result.value is None else f" = {plain(result.value)}"
        print(f"{status}: {args.point}{value}" + (f" ({result.message})" if result.message else ""))
    else:
        raise ThermobridgeError(f"{status}: {args.point}: {result.message}")
    return 0 if result.ok else 1
