"""`thermobridge stop`"""

import argparse
import asyncio
import json
import sys
from pathlib import Path

from bridge.cli import service
from bridge.cli.commissioning.running_daemon import find_running
from bridge.cli.commissioning.signals import run_writes
from bridge.cli.commissioning.stopping import Site, Stopped
from bridge.cli.commissioning.text import table
from bridge.cli.config_argument import add_config_argument
from bridge.errors import ThermobridgeError, UsageError
from bridge.plant import EVERYTHING, Outcome, Result, split_target
from bridge.text.quoting import shown
from bridge.text.stored import suggestion

_PATIENCE = 5.0  # before the user is told that the daemon is silent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    explanation = "a device or a channel, such as kiln or extruder.ch2; default: every loop"
    parser.add_argument("targets", metavar="TARGET", nargs="*", default=[EVERYTHING], help=explanation)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


async def _stop(path: Path, targets: list[str], config_is_implied: bool) -> Stopped:
    telling = asyncio.get_running_loop().call_later(_PATIENCE, _tell_of_the_wait)
    daemon = await find_running(path)
    telling.cancel()
    site = Site(path, daemon)
    if not daemon:
        _check_config(site)
    if config_is_implied:
        _check_is_target(site, targets[0])
        print(f"thermobridge: stopping loops of {path}", file=sys.stderr)
    return await site.stop(targets)


def _tell_of_the_wait() -> None:
    advice = "If it hangs, end it with kill -9, and this stop goes on without it"
    print(f"thermobridge: the daemon does not answer, so nothing is stopped yet. {advice}", file=sys.stderr)


def _check_config(site: Site) -> None:
    try:
        _ = site.config
    except UsageError as error:
        raise UsageError(
            "nothing was stopped, as no daemon answers and the config cannot be used. "
            f"Stop the loops at the controllers, or mend this and stop again:\n{error}"
        ) from None


def _check_is_target(site: Site, word: str) -> None:
    """The first word may be the mistyped name of another gateway's config, and the rest that gateway's devices."""
    if site.has_target(word):
        return
    raise UsageError(
        f"nothing was stopped: {shown(word)} is neither a config file nor a device or channel of {service.CONFIG}"
        f"{suggestion(split_target(word)[0], site.device_keys)}\n`thermobridge stop` alone stops every loop"
    )


def run(args: argparse.Namespace) -> None:
    consequence = "some loops may still run; a daemon that has the stop goes on trying (thermobridge status)"
    stopped = run_writes(_stop(args.config, args.targets, args.config_is_implied), consequence)
    result = stopped.result
    if args.json:
        results = {path: one.document() | {"pending": one.pending} for path, one in (result.results or {}).items()}
        print(json.dumps(result.document() | {"id": None, "pending": result.pending, "results": results}, indent=2))
    else:
        rows = [[path, _word_for(single), single.message] for path, single in (result.results or {}).items()]
        print("\n".join(table(rows)) or result.message)
    for remark in stopped.remarks:
        print(f"thermobridge: {remark}", file=sys.stderr)
    if result.status is not Outcome.CONFIRMED:
        raise ThermobridgeError(f"{result.status.value}: {result.message}")
    if stopped.omission:
        raise ThermobridgeError(stopped.omission)


def _word_for(result: Result) -> str:
    is_seen = result.status in (Outcome.CONFIRMED, Outcome.UNCHANGED)
    return "pending" if result.pending else "stopped" if is_seen else result.status.value
