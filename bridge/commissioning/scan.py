"""A search of one port, over addresses and serial settings, with reads only."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from bridge.bus.forecast import CYCLE_GUARD
from bridge.commissioning.identify import Ask, Finding, identify
from bridge.commissioning.ownership import DaemonLine
from bridge.errors import ThermobridgeError
from bridge.modbus.frames import Read, Reply
from bridge.modbus.link import Link, Opener
from bridge.modbus.port import PortError, PortSettings, open_port

CYCLE = 0.25
USUAL_TIMEOUT = 0.5
_BAUDS = (9600, 19200, 4800, 38400)  # the factory's first
_PARITIES = ("none", "even", "odd")


class Setting(NamedTuple):
    baud: int
    parity: str

    def __str__(self) -> str:
        return f"{self.baud} baud, parity {self.parity}"


class Progress(Protocol):
    def say(self, text: str) -> None: ...

    def status(self, text: str) -> None:
        """Passing news, which the next replaces."""


@dataclass(slots=True)
class Survey:
    """Filled as the scan goes, so that one which breaks off still has its findings."""

    port: str
    addresses: Sequence[int]
    timeout: float = USUAL_TIMEOUT
    findings: dict[Setting, list[Finding]] = field(default_factory=dict)  # in the order tried

    @property
    def setting(self) -> Setting | None:
        """The one at which units were understood."""
        return next((s for s, found in self.findings.items() if any(not f.is_garbled for f in found)), None)


def settings_to_try(port: str, baud: int | None, parity: str | None) -> list[Setting]:
    bauds, parities = (baud,) if baud else _BAUDS, (parity,) if parity else _PARITIES
    settings = [Setting(baud, parity) for parity in parities for baud in bauds]
    return settings[:1] if port.startswith("socket://") else settings  # a converter's are set on the converter


async def scan_port(
    survey: Survey, settings: Sequence[Setting], progress: Progress, opener: Opener = open_port
) -> None:
    """Ends with the first setting at which a unit is understood, since a line has only one."""
    for done, setting in enumerate(settings):
        link = Link(PortSettings(survey.port, setting.baud, setting.parity), survey.timeout, opener=opener)
        try:
            await link.open()
        except PortError:
            if not survey.findings:
                raise
            await _check_port_is_there(survey, opener)
            progress.say(f"Skipping {setting}: the port cannot be set to it")
            continue
        try:
            await _sweep(survey, setting, _paced(link), max(survey.timeout, CYCLE), len(settings) - done - 1, progress)
        finally:
            link.close()
            await asyncio.sleep(0)  # the port closes a turn of the loop later
        if survey.setting:
            return


async def _check_port_is_there(survey: Survey, opener: Opener) -> None:
    """Tells a setting that the port cannot take from a port that has gone, or has been taken."""
    link = Link(PortSettings(survey.port, *next(iter(survey.findings))), survey.timeout, opener=opener)
    await link.open()
    link.close()
    await asyncio.sleep(0)


async def scan_through(
    daemon: DaemonLine, survey: Survey, baud: int | None, parity: str | None, progress: Progress
) -> None:
    setting = Setting(daemon.info.baud, daemon.info.parity)
    if Setting(baud or setting.baud, parity or setting.parity) != setting:
        raise ThermobridgeError(f"the daemon runs {survey.port} at {setting}; stop it to scan at other settings")
    progress.say("The daemon holds the port, so the scan uses its spare slots")
    await _sweep(survey, setting, lambda request: daemon.client.probe(daemon.info.key, request), 1.0, 0, progress)


def _paced(link: Link) -> Ask:
    loop = asyncio.get_running_loop()
    opened_at = loop.time()  # whoever had the port before may have sent a request just now

    async def ask(request: Read) -> Reply:
        ready_at = max(max(opened_at, link.sent_at) + CYCLE + CYCLE_GUARD, link.usable_at(request.unit))
        await asyncio.sleep(ready_at - loop.time())
        await link.silence()
        return await link.transact(request)

    return ask


async def _sweep(
    survey: Survey, setting: Setting, ask: Ask, guessed_pace: float, settings_left: int, progress: Progress
) -> None:
    now = asyncio.get_running_loop().time
    started, total = now(), len(survey.addresses)
    findings = survey.findings[setting] = []
    progress.say(f"Scanning {survey.port}" + ("" if survey.port.startswith("socket://") else f" at {setting}"))
    for done, address in enumerate(survey.addresses):
        pace = (now() - started + guessed_pace) / (done + 1)
        left = f"about {_duration(pace * (total - done))} left"
        if settings_left and not survey.setting:
            left += f", and {_duration(guessed_pace * total * settings_left)} more if nothing answers"
        progress.status(f"address {address} ({done + 1} of {total}), {left}")
        if finding := await identify(ask, address):
            findings.append(finding)
            progress.say(f"  {finding}")


def _duration(seconds: float) -> str:
    return f"{math.ceil(seconds)} s" if seconds < 90 else f"{round(seconds / 60)} min"
