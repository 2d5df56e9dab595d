"""The `thermobridge` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`."""

import argparse
import asyncio
import gc
import importlib
import io
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from bridge import __version__, imports
from bridge.cli import service
from bridge.cli.config_argument import Parser
from bridge.errors import ThermobridgeError
from bridge.logs import FORMATS, LEVELS, configure_logging

_COMMANDS = {
    "run": "run the daemon",
    "demo": "run a simulated plant, a broker and the daemon on loopback",
    "simulate": "serve simulated controllers on a pty",
    "stop": "stop every loop, or those of some devices or channels",
    "status": "show the running daemon's lines, devices, alarms and pending stops",
    "reload": "have the daemon read its config again",
    "trace": "show the running daemon's frames as they pass",
    "check": "validate a config and print the expected refresh times",
    "scan": "find and identify the devices on a line, and print a config",
    "verify": "hold a device against its profile, by reads alone, and save a report",
    "read": "print a device's values",
    "write": "set one point",
    "backup": "save a device's settings as YAML",
    "restore": "put saved settings onto a device",
    "program": "get, put or show a ramp/soak program",
    "export": "write history as CSV",
    "firings": "list the recorded firings",
    "replay": "run the watch over a recording",
    "notify-test": "send a test message to each entry under notify",
    "modbus-map": "print the Modbus server's addresses as CSV",
    "profile": "list, show and check device profiles",
    "nodeset": "write the OPC UA address space as NodeSet2 XML",
    "certs": "list and trust OPC UA client certificates",
    "hash-password": "make the password hash for a user",
    "schema": "print the config's JSON Schema",
}
_LONG_RUNNING = ("run", "simulate")


def add_log_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--log-level", choices=LEVELS, default=argparse.SUPPRESS, help="debug shows every frame")
    parser.add_argument("--log-format", choices=FORMATS, default=argparse.SUPPRESS, help="default: console")


def add_profiles_option(parser: argparse.ArgumentParser) -> None:
    explanation = "a profile, or a folder of them, beside the shipped ones; may be given again"
    parser.add_argument("--profiles", metavar="PATH", type=Path, action="append", default=[], help=explanation)


def _parser(arguments: Sequence[str]) -> argparse.ArgumentParser:
    parser = Parser(prog="thermobridge", description="Modbus temperature controllers on OPC UA and MQTT.")
    parser.add_argument("--version", action="version", version=f"thermobridge {__version__}")
    add_log_options(parser)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    chosen = next((argument for argument in arguments if argument in _COMMANDS), None)
    for name, summary in _COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        # Only the chosen command is imported, so the daemon carries no library that it does not use.
        if name == chosen:
            module = importlib.import_module(f"bridge.cli.{name.replace('-', '_')}")
            module.add_arguments(subparser)
            add_log_options(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def _is_for_the_service(args: argparse.Namespace) -> bool:
    if args.command == "run":  # a daemon that is started by hand with a named file keeps its user's state folder
        return bool(args.config_is_implied)
    return "config" in args and service.is_config(args.config)


def main(argv: Sequence[str] | None = None) -> int:
    typed_at = time.time()
    gc.set_threshold(10_000)  # imports make objects that all stay, and the default scans them again and again
    imports.leave_out_unused()
    arguments = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII locale has no °
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # a stop asks for a port with it; see commissioning.signals
    try:
        args = _parser(arguments).parse_args(arguments, argparse.Namespace(typed_at=typed_at))
        default_level = "info" if args.command in _LONG_RUNNING else "error"
        configure_logging(getattr(args, "log_level", default_level), getattr(args, "log_format", "console"))
        if _is_for_the_service(args):
            service.adopt_state_dir()
        return int(args.run(args) or 0)
    except ThermobridgeError as error:
        print(f"thermobridge: {error}", file=sys.stderr)
        return error.exit_code
    except (KeyboardInterrupt, asyncio.CancelledError):
        print("thermobridge: interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
