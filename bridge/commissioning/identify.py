"""What is at one address, found out by reads alone."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from bridge.bus.spans import read_request
from bridge.bus.unit import is_refusal
from bridge.devices import INPUT_TABLE, PROFILES, Profile
from bridge.devices.profiles import candidates, next_probe
from bridge.modbus.frames import Data, ExceptionReply, NoReply, Read, Reply, swap_bytes

Ask = Callable[[Read], Awaitable[Reply]]

_TRIES = 3
_CONVERTER_GOT_NO_REPLY = (0x0A, 0x0B)  # the exceptions with which a Modbus gateway answers for an absent unit
_CREDIBLE_TENTHS = range(-600, 4000)
_THREE, _FOUR = PROFILES["transformer3"], PROFILES["transformer4"]
_CONTROLLER_REGISTER = PROFILES["gta2"].by_path["address"].register


@dataclass(frozen=True, slots=True)
class Finding:
    address: int
    profile: Profile | None = None  # None for a unit that is not known, or not understood
    remark: str = ""
    is_garbled: bool = False

    def __str__(self) -> str:
        if self.profile is None:
            return f"address {self.address}: {self.remark}"
        return f"address {self.address}: {self.profile.model}" + (f". {self.remark}" if self.remark else "")


def is_silence(reply: Reply) -> bool:
    if isinstance(reply, ExceptionReply):
        return reply.code in _CONVERTER_GOT_NO_REPLY
    return isinstance(reply, NoReply) and not reply.garbled


async def identify(ask: Ask, address: int) -> Finding | None:
    """None when nothing answers. FC04 goes first: every model answers it, with data or with an exception."""

    async def read(register: int, count: int = 1, tries: int = _TRIES) -> Reply:
        for _ in range(tries):
            reply = await ask(read_request(address, range(register, register + count)))
            if _is_answer(reply):
                break
        return reply

    first = await read(INPUT_TABLE, tries=1)
    if is_silence(first):
        return None
    replies = {INPUT_TABLE: first if _is_answer(first) else await read(INPUT_TABLE, tries=_TRIES - 1)}
    while all(map(_is_answer, replies.values())) and (register := next_probe(_answers(replies))) is not None:
        replies[register] = await read(register)
    for reply in replies.values():
        if not _is_answer(reply):
            return _not_understood(address, reply, has_answered=len(replies) > 1)
    found = candidates(_answers(replies))
    relays = replies[INPUT_TABLE]
    if isinstance(relays, Data):
        return await _thermometer(read, address, relays.values[0])
    return _controller(address, found[0], replies) if found else _unknown(address, "it has none of their registers")


def _is_answer(reply: Reply) -> bool:
    return isinstance(reply, Data) or is_refusal(reply)


def _answers(replies: dict[int, Reply]) -> dict[int, bool]:
    return {register: isinstance(reply, Data) for register, reply in replies.items()}


def _unknown(address: int, evidence: str) -> Finding:
    return Finding(address, remark=f"an unknown unit, which is none of the five models: {evidence}")


def _not_understood(address: int, reply: Reply, has_answered: bool) -> Finding | None:
    if isinstance(reply, ExceptionReply):
        return Finding(address, remark=f"an unknown unit, which keeps answering with {reply}")
    if isinstance(reply, NoReply) and reply.garbled:
        remark = "garbled replies; two units may share this address, or baud, parity or termination is wrong"
        return Finding(address, remark=remark, is_garbled=True)
    # Noise that does not come again was no unit.
    return Finding(address, remark="an unknown unit, which answered and then fell silent") if has_answered else None


def _controller(address: int, profile: Profile, replies: dict[int, Reply]) -> Finding:
    reply = replies[profile.by_path["address"].register]
    held = reply.values[0] if isinstance(reply, Data) else 0
    if address not in (held, swap_bytes(held)):
        return _unknown(address, f"it answers as a {profile.model} does, but its address register holds {held}")
    remark = "" if held == address else "It swaps each register's bytes (DTC), which the bridge allows for by itself"
    return Finding(address, profile, remark)


async def _thermometer(read: Callable[..., Awaitable[Reply]], address: int, relays: int) -> Finding:
    """Many a foreign device answers FC04 too, so the rest must fit as well."""
    pv, fault = _FOUR.by_path["d.pv"], _FOUR.by_path["fault"].mask or 0
    if not 0 <= relays < 2 * fault:
        return _unknown(address, f"its input register 0 holds {relays}, which is no set of a thermometer's relays")
    three = await read(0, 3)
    if not isinstance(three, Data) or any(t not in _CREDIBLE_TENTHS and t not in pv.fault_codes for t in three.values):
        return _unknown(address, "it answers FC04 as a thermometer does, but gives no three temperatures")
    four = await read(0, 4, tries=2)
    if isinstance(await read(_CONTROLLER_REGISTER, tries=1), Data):
        return _unknown(address, "it answers as a thermometer does, but has registers that no thermometer lists")
    if is_refusal(four):
        return Finding(address, _THREE)
    if isinstance(four, Data) and relays & fault:
        return Finding(address, _FOUR)
    # A three-channel unit may answer for its reserved fourth register.
    if not isinstance(four, Data):
        guess, evidence = _THREE, "it does not answer for a fourth"
    elif four.values[3] in pv.fault_codes:
        guess, evidence = _FOUR, "the fourth shows a sensor fault"
    else:
        credible = four.values[3] != 0 and four.values[3] in _CREDIBLE_TENTHS
        guess, evidence = _FOUR if credible else _THREE, f"the fourth reads {four.values[3] / 10} degrees"
    other = _THREE if guess is _FOUR else _FOUR
    remark = (
        f"Reads cannot tell three channels from four ({evidence}): look at the unit, "
        f"and make it {other.model} if it has {len(other.channels)}"
    )
    return Finding(address, guess, remark)
