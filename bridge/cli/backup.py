"""`thermobridge backup`"""

import argparse
import asyncio
import sys
from pathlib import Path

from bridge.commissioning.backup_file import check_has_settings, save
from bridge.commissioning.session import configured_device, read_once
from bridge.config import load_config
from bridge.errors import ThermobridgeError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", type=Path)
    parser.add_argument("device", metavar="DEVICE", help="a device's key in the config")


def run(args: argparse.Namespace) -> None:
    config = load_config(args.config, adapters=())
    device = configured_device(config, args.device)
    check_has_settings(device)
    saved = save(device, asyncio.run(read_once(config, device)))
    print(saved.text)
    for remark in saved.remarks:
        print(remark, file=sys.stderr)
    if saved.unreadable:
        raise ThermobridgeError(
            f"the backup lacks what the device holds no valid value for: {', '.join(saved.unreadable)}"
        )
