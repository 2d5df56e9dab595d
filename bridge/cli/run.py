"""thermobridge run"""

import argparse
import asyncio
from pathlib import Path

from bridge.config import load_config
from bridge.daemon import serve_until_signalled


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the YAML file; SIGHUP reads it again")


def run(args: argparse.Namespace) -> int:
    asyncio.run(serve_until_signalled(args.config, load_config(args.config)))
    return 0
