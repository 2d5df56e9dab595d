"""Every rule about a write, and the one judge of them. No I/O and no clock.

`RULES` lists them in the order in which they are tried, and the first refusal is the answer. A rule's docstring is
its entry in the manual. A rule sees a `Case`: the write, the device's registers, and the memory of the loop.

A write is judged more than once, because all three change while it waits. `Look` names those moments. The last one
is in the turn of the event loop in which the write is sent, on the registers that `grounds` has had read anew. So an
earlier look only gives an answer sooner; it never lets anything through.

A stop meets only the first three rules. After that nothing refuses it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum, auto
from functools import cached_property

from bridge.devices import Access, Address, Decoder, Loop, LoopRole, Mode, Point, Program, Reason, Refusal, RunState
from bridge.devices.decoder import scale_addresses, sources
from bridge.devices.effects import (
    Wanted,
    cools,
    is_autotuning,
    is_running_program,
    is_setpoint,
    is_start,
    is_stopped,
    is_unclear,
    loops_scaled_by,
    lowers_heat,
    may_start,
    storage_switch,
    wears_eeprom,
)
from bridge.devices.encoder import WritePlan, conditions_for, is_blank_row, parse_wanted, plan_write, preconditions
from bridge.devices.program import curves
from bridge.devices.typed import means_stop
from bridge.devices.wait import deciding_points, wait_of, why_not_idle
from bridge.plant.commands import Command, Sender
from bridge.plant.device import Device, DeviceStatus
from bridge.plant.heating import Heating, StartPreview, heating_of
from bridge.plant.loop_memory import DAY, RESERVE, Ending, LastStops, LoopMemory, after_upload
from bridge.text.quoting import shown

LIFETIME = 5.0
"""Seconds that a command may lose on its way to the bridge and to a silent device."""
SET_UP_MEMORY = 10.0
"""Seconds for which a command that was to set what a loop follows counts for a later start."""

_SETS_UP = (LoopRole.SV, LoopRole.MODE, LoopRole.PATTERN, LoopRole.PROGRAM)
_STARTS_AND_STOPS = (LoopRole.RUN_STATE, LoopRole.AUTOTUNE)
_STARTS_ONLY_FROM_STOP = (RunState.HOLD, RunState.ABORT_AUTOTUNE)


@dataclass(eq=False, slots=True)
class RecipePart:
    """All that one recipe asks of one device."""

    stops: LastStops  # of any loop of any of the recipe's devices
    writes: list["Write"] = field(default_factory=list)  # in the order of writing


@dataclass(eq=False)
class Write:
    """A command whose device and point are known."""

    command: Command
    device: Device
    point: Point
    arrived: float
    recipe: RecipePart | None = None
    may_expire: bool = True
    is_restore: bool = False

    @property
    def sender(self) -> Sender:
        return self.command.sender

    @cached_property
    def wanted(self) -> Wanted:
        """Raises a Refusal unless the value fits the point."""
        return parse_wanted(self.point, self.command.value)

    @cached_property
    def is_stop(self) -> bool:
        return means_stop(self.point, self.command.value)


class Look(Enum):
    WAITING = auto()  # on arrival and before each slot, by the rules that need no read
    AHEAD = auto()  # for a preview, a recipe's check or a restore's plan
    PLANNING = auto()  # before the line sees whether it changes anything, and between the parts of a program
    SENDING = auto()


class Scope(Enum):
    """Which writes a rule is for. Each lies within the one before."""

    STOPS_TOO = auto()
    WRITES = auto()
    UNSENT = auto()  # of which no part has gone out
    CHANGES = auto()  # of a value that the device does not hold yet
    STARTS = auto()


class MustStop(Refusal):
    """The bridge never stops a loop to make room for a write."""

    def __init__(self, loop: Loop, why: str) -> None:
        super().__init__(Reason.INVALID_STATE, f"{loop.channel} must be stopped first, as {why}")


@dataclass
class Case:
    registers: Decoder
    memory: LoopMemory
    write: Write
    look: Look
    now: float

    @cached_property
    def loop(self) -> Loop:
        """One without any role for a point that belongs to no loop."""
        return _loop_of(self.write)

    @cached_property
    def plan(self) -> WritePlan:
        return plan_write(self.registers, self.write.point, self.write.wanted)

    @cached_property
    def heating(self) -> Heating:
        return heating_of(self.loop, self.registers, self.plan.after)

    @property
    def yet_to_be_written(self) -> list[Write]:
        """Its recipe's writes, which a look ahead takes for granted."""
        return self.write.recipe.writes if self.write.recipe and self.look is not Look.SENDING else []

    @property
    def is_start(self) -> bool:
        """While it waits, the registers are too old to tell. So then only what starts a loop in any state counts."""
        point, wanted = self.write.point, self.write.wanted
        if self.look is Look.WAITING:
            is_certain = point.loop_role in _STARTS_AND_STOPS and wanted not in _STARTS_ONLY_FROM_STOP
            return is_certain and may_start(point, wanted)
        return is_start(self.registers, point, wanted)

    def lies_in(self, scope: Scope) -> bool:
        if scope is Scope.STOPS_TOO:
            return True
        if self.write.is_stop or (self.look is Look.PLANNING and scope is not Scope.WRITES):
            return False
        if scope in (Scope.WRITES, Scope.UNSENT):
            return True
        is_change = self.look is Look.WAITING or not self.plan.is_held
        return is_change and (scope is Scope.CHANGES or self.is_start)


Check = Callable[[Case], Refusal | None]
Reads = Callable[[Write, Decoder], Iterable[Address]]


@dataclass(frozen=True, slots=True)
class Rule:
    check: Check
    scope: Scope
    reads: Reads | None = None  # what must be read anew for it

    @property
    def name(self) -> str:
        return self.check.__name__

    @property
    def sentence(self) -> str:
        return " ".join((self.check.__doc__ or "").split())


def judge(registers: Decoder, memory: LoopMemory, write: Write, look: Look, now: float) -> Refusal | None:
    case = Case(registers, memory, write, look, now)
    for rule in RULES:
        if not (rule.reads and look is Look.WAITING) and case.lies_in(rule.scope) and (refusal := rule.check(case)):
            return refusal
    return None


def grounds(write: Write, registers: Decoder) -> set[Address]:
    """What must be read before the write is judged. A read may show that more is needed, as a TEP's mode does."""
    return {address for reads in _ALL_READS for address in reads(write, registers)}


def preview(registers: Decoder, memory: LoopMemory, write: Write, now: float) -> StartPreview | None:
    """None if the write is no start."""
    if _raised_by(lambda: write.wanted) or not is_start(registers, write.point, write.wanted):
        return None
    case = Case(registers, memory, write, Look.AHEAD, now)
    heating = Heating() if _raised_by(lambda: case.plan) else case.heating
    return StartPreview(heating, judge(registers, memory, write, Look.AHEAD, now))


def loops_counting_on(device: Device, point: Point, sender: Sender) -> set[str | None]:
    """The channels whose starts depend on how a command for this point ends."""
    if point.loop_role in _STARTS_AND_STOPS or not device.may_write(point, sender.access):
        return set()
    return {point.channel, *device.profile.channels_scaled_by(point)} - {None}


# Who may write what


def writable_point(case: Case) -> Refusal | None:
    """The point must be writable. A communication setting, such as the address, is changed only by
    `thermobridge write`."""
    point = case.write.point
    if point.access is None:
        return Refusal(Reason.NOT_WRITABLE, f"{point.path} is read-only")
    if point.access is Access.COMMISSION and case.write.sender.access is not Access.COMMISSION:
        message = f"{point.path} is a communication setting, which only `thermobridge write` changes"
        return Refusal(Reason.NOT_WRITABLE, message)
    return None


def enough_access(case: Case) -> Refusal | None:
    """Both the sender's role and the device's `access` must allow the write. What the config itself orders, such
    as a `fallback`, needs only a device that is not read-only."""
    device, point, role = case.write.device, case.write.point, case.write.sender.access
    needed = min(point.access or Access.CONFIGURE, Access.CONFIGURE)
    if point.path not in device.points:
        message = f"{device.key}.{point.channel} has enabled: false in the config"
    elif device.may_write(point, role) or (case.write.sender.is_config and device.access > Access.READ):
        return None
    elif device.access >= needed:
        message = f"{point.path} needs the role {needed.name.lower()}, and yours is {role.name.lower()}"
    elif device.config.access != "read" and device.read_only_reason:
        message = f"{device.key} is read-only: {device.read_only_reason}"
    else:
        given = device.access.name.lower()
        message = f"{point.path} needs access: {needed.name.lower()}, and the config gives {device.key} access: {given}"
    return Refusal(Reason.ACCESS_DENIED, message)


def one_meaning(case: Case) -> Refusal | None:
    """The value must fit the point and have one meaning. `1,200` has two, and so has a program that gives a key
    twice."""
    return _raised_by(lambda: case.write.wanted)


# When a write may go


def not_expired(case: Case) -> Refusal | None:
    """A command that was held up for over 2.5 s on its way expires 5 s after it set out. Any other expires at its
    sender's deadline, if it has one, but not before 5 s."""
    write, sender = case.write, case.write.sender
    if write.arrived - sender.set_out > LIFETIME / 2:
        lifetime, when = LIFETIME, f"within {LIFETIME:g} s, as it was held up on its way to the bridge"
    elif sender.deadline is not None:
        lifetime, when = max(LIFETIME, sender.deadline), "before its sender's own deadline"
    else:
        return None
    if write.may_expire and case.now >= sender.set_out + lifetime:
        return Refusal(Reason.TIMEOUT, f"expired: it could not be sent {when}")
    return None


def no_start_from_before_a_stop(case: Case) -> Refusal | None:
    """A start that set out before the loop's last stop is `superseded`, whoever sent either. In a recipe, a stop for
    any loop of its devices ends all of its starts and its changes of mode and pattern."""
    write = case.write
    is_manual = write.point is case.loop.mode and write.wanted == Mode.MANUAL
    if not may_start(write.point, write.wanted) or (is_manual and not write.point.shares_run_state):
        return None
    is_switch = write.point.loop_role in _STARTS_AND_STOPS or write.point.shares_run_state
    if not (write.recipe or is_switch or case.is_start):
        return None
    if stop := (write.recipe.stops if write.recipe else case.memory.last_stops).after(write.sender):
        message = f"a stop for {stop.loop} from {stop.sender.origin} came after it had set out, and took its place"
        return Refusal(Reason.SUPERSEDED, message)
    return None


def no_repeat_against_a_fall_back(case: Case) -> Refusal | None:
    """While a fall-back keeps a loop's setpoint, a setpoint that a Modbus client may only be repeating is
    `superseded`. That includes the client's first one since the bridge started."""
    if not (case.write.command.may_be_repeat and case.memory.is_set_back):
        return None
    message = "the fall-back is in force, and this setpoint may be a repeat from before it; send another value"
    return Refusal(Reason.SUPERSEDED, message)


def device_online(case: Case) -> Refusal | None:
    """Nothing but a stop is kept for a device that is offline."""
    return offline(case.write.device)


def only_master(case: Case) -> Refusal | None:
    """While a second master is heard on the line, only stops are written."""
    problem = case.write.device.line_state.second_master
    return Refusal(Reason.INVALID_STATE, f"only stops are written, because {problem}") if problem else None


def not_behind_a_stuck_stop(case: Case) -> Refusal | None:
    """While a device keeps refusing a loop's stop, that loop takes only a lower setpoint or a lower manual output."""
    write, stop = case.write, case.memory.standing_stop
    if not (stop and stop.is_stuck) or (lowers_heat(case.registers, write.point, write.wanted) and not write.recipe):
        return None
    return Refusal(Reason.INVALID_STATE, f"a stop for {case.loop.channel} is still being tried, as {stop.obstacle}")


# What may be written


def unit_as_meant(case: Case) -> Refusal | None:
    """A value that comes with its unit, as from the page, is refused if the device works in another."""
    write, meant = case.write, case.write.command.unit
    if meant is None:
        return None
    traits = write.device.traits(write.point) if case.look is Look.WAITING else case.registers.traits(write.point)
    if traits.decimals is None or meant == (traits.unit or ""):
        return None
    works_in = f"works in {traits.unit}" if traits.unit else "shows no unit"
    return Refusal(Reason.INVALID_STATE, f"this is in {meant or 'no unit'}, and {write.device.key} {works_in}")


def mode_allows_it(case: Case) -> Refusal | None:
    """The conditions in the profile must hold: the output can be set only in manual mode, for example. A channel that
    the controller does not use cannot be started."""
    registers, point, wanted = case.registers, case.write.point, case.write.wanted
    for condition in conditions_for(point, wanted):
        if not registers.holds(point, condition.needs):
            name, needed = condition.needs.name, " or ".join(map(_word, condition.needs.states))
            state = registers.value(registers.profile.sibling(point, name))
            what = f"{point.name} {_word(wanted)}" if condition.values else f"a write to {point.name}"
            return Refusal(Reason.INVALID_STATE, f"{what} needs {name} {needed}, and it is {_word(state)}")
    count = registers.profile.channels_used
    if count and (point is case.loop.run_state or point.shares_run_state) and registers.is_unused(point.channel):
        return Refusal(Reason.INVALID_STATE, f"{point.channel} is not in use; raise {count.name} first")
    return None


def no_upload_while_running(case: Case) -> Refusal | None:
    """No program is written while one runs or holds."""
    if case.write.point is case.loop.program and is_running_program(case.registers, case.loop):
        return MustStop(case.loop, "a program is running or holding")
    return None


def within_device_range(case: Case) -> Refusal | None:
    """A number must lie within the limits of the profile and of the controller, in the decimals that it has now."""
    return _raised_by(lambda: case.plan)


def within_config_limits(case: Case) -> Refusal | None:
    """A setpoint, and each target of a program, must lie within `sv_min` and `sv_max`, before and after rounding."""
    write, wanted = case.write, case.write.wanted
    if not is_setpoint(write.point):
        return None
    rounded = None if case.look is Look.WAITING else case.plan.value
    if rounded is not None and write.point.linear:
        rounded = float(case.plan.after.unrounded(write.point) or 0)
    if isinstance(wanted, Decimal):
        return _beyond_config(write, wanted) or _beyond_config(write, rounded)
    if isinstance(wanted, Program) and isinstance(rounded, Program):
        for index, (sent, kept) in enumerate(zip(wanted.segments, rounded.segments, strict=False)):
            refusal = _beyond_config(write, sent.target) or _beyond_config(write, kept.target)
            if refusal and not is_blank_row(case.registers, write.point, index, sent):
                return refusal.about(f"segment {index + 1}, target")
    return None


# Running loops


def autotune_undisturbed(case: Case) -> Refusal | None:
    """A loop that is autotuning takes only its run state and less heat."""
    point = case.write.point
    is_exempt = point.loop_role in _STARTS_AND_STOPS or lowers_heat(case.registers, point, case.write.wanted)
    if is_autotuning(case.registers, case.loop) and not is_exempt:
        return MustStop(case.loop, "it is autotuning, and a change now would spoil the tuning")
    return None


def program_undisturbed(case: Case) -> Refusal | None:
    """A loop that runs or holds a program keeps its mode, its pattern, its decimals and its unit."""
    point, loop = case.write.point, case.loop
    if point in (loop.mode, loop.pattern) and is_running_program(case.registers, loop):
        return MustStop(loop, f"its program is running, and takes a new {point.name} only at its next run")
    for rescaled in loops_scaled_by(case.registers.profile, point):
        if is_running_program(case.registers, rescaled):
            return MustStop(rescaled, f"its program is running, and {point.name} would change what the targets mean")
    return None


def no_more_heat_by_rescaling(case: Case) -> Refusal | None:
    """A change of decimals, unit or input type may not drive a running loop further. A device may keep the raw value
    of its setpoint, so that 110.0 would become 1100."""
    before, after, name = case.registers, case.plan.after, case.write.point.name
    for loop in loops_scaled_by(before.profile, case.write.point):
        if loop.sv is None or is_stopped(before, loop):
            continue
        old, new = _celsius(before, loop.sv), _celsius(after, loop.sv)
        if old is None or new is None:
            return MustStop(loop, f"its setpoint is unknown, and {name} would change what it means")
        if new < old if cools(before, loop) else new > old:
            setpoint = f"{after.value(loop.sv)} {after.traits(loop.sv).unit or ''}".strip()
            return MustStop(loop, f"the change of {name} could make its setpoint {setpoint}")
    return None


def no_start_by_a_restore(case: Case) -> Refusal | None:
    """`thermobridge restore` never changes the mode of a loop that runs."""
    write, loop = case.write, case.loop
    if write.is_restore and write.point is loop.mode and loop.run_state and not is_stopped(case.registers, loop):
        return MustStop(loop, "its mode changes, which would start or end a program, or freeze or release its output")
    return None


# Starts


def set_up_took_effect(case: Case) -> Refusal | None:
    """A start is rejected if the loop's latest setpoint, mode, pattern or program command did not take effect, and was
    still open or had ended less than 10 s before the start set out. Any other setting of the loop counts if it was
    still open or came with the start. A command from a sender without access does not count."""
    for ending in _endings_before(case):
        if not ending.result.ok:
            path, result = ending.point.path, ending.result
            remedy = f"Send {path} again, and start when it has taken effect"
            message = f"not started, as {path} is {result.status}: {result.message}. {remedy}"
            return Refusal(Reason.INVALID_STATE, message)
    return None


def setpoint_as_acknowledged(case: Case) -> Refusal | None:
    """A TEP in program mode acknowledges a setpoint that no read can show. A start that follows such a setpoint
    within 10 s is rejected if the controller then holds another."""
    if case.look is not Look.SENDING or case.heating.follows != "setpoint":
        return None
    for ending in _endings_before(case):
        path, told, held = ending.point.path, ending.result.value, case.heating.setpoint
        if ending.is_unseen and ending.point.is_readable and ending.point.loop_role is LoopRole.SV and told != held:
            message = f"not started, as the device acknowledged {path} {told} and holds {_word(held)}"
            return Refusal(Reason.INVALID_STATE, f"{message}. Send {path} again, and start when it is confirmed")
    return None


def program_is_whole(case: Case) -> Refusal | None:
    """A curve that an interrupted upload has left half-written is not started."""
    doubtful = case.memory.half_written
    for other in case.yet_to_be_written:
        if other.point is case.loop.program and isinstance(other.wanted, Program):
            doubtful = after_upload(doubtful, len(other.wanted.segments))
    if case.heating.follows != "program" or not doubtful:
        return None
    first, last = doubtful
    if case.heating.segments and case.heating.last_segment < first:
        return None
    message = f"the program is half-written in segments {first} to {last}, and will not be started"
    return Refusal(Reason.INVALID_STATE, f"{message}; send a whole program of at least {last} segments first")


def known_target(case: Case) -> Refusal | None:
    """A start is rejected if `pattern` names no curve, or if the bridge cannot read the program that it would run.
    With `sv_min` or `sv_max` set, the same holds for a mode or a setpoint that cannot be read, and for a mode in which
    the bridge cannot tell what the loop follows."""
    heating, loop, config = case.heating, case.loop, case.write.device.channel_config(case.loop.channel)
    has_limits = config.sv_min is not None or config.sv_max is not None
    mode = case.plan.after.value(loop.mode)
    is_mode_unread = loop.mode is not None and mode is None
    if is_unclear(loop, mode) and mode != Mode.PROGRAM:
        if not has_limits:
            return None
        why = f"the bridge cannot tell what it follows in mode {_word(mode)}, so it cannot keep to sv_min and sv_max"
    elif (heating.follows is None or is_mode_unread) and (loop.program or has_limits):
        why = "its mode or its program cannot be read"
    elif heating.follows == "program" and not heating.segments:
        why = f"its pattern is {heating.pattern}, and the program has no such curve; write a pattern that it has"
    elif heating.follows == "setpoint" and heating.setpoint is None and loop.sv and has_limits:
        why = "its setpoint cannot be read"
    else:
        return None
    return Refusal(Reason.INVALID_STATE, f"{loop.channel} is not started: {why}")


def target_within_limits(case: Case) -> Refusal | None:
    """The setpoint, or each target of the curve, that a start would follow must lie within the limits of the config,
    the profile and the controller. All are read anew, so a change at the panel counts. A start is
    rejected if the controller's limits cannot be read."""
    heating, loop = case.heating, case.loop
    is_program = heating.follows == "program"
    # A row that takes no time is unused.
    used = [s.target for s in heating.segments if (s.target, s.ramp) != (0, 0) or s.soak not in (0, "stop", "repeat")]
    bounded = [point for point in (loop.sv, loop.program if is_program else None) if point]
    for target in used if heating.setpoint is None else [heating.setpoint]:
        beyond_device = (_beyond_device(case.plan.after, point, target) for point in bounded)
        if refusal := _beyond_config(case.write, target) or next(filter(None, beyond_device), None):
            what, remedy = (f"curve {heating.pattern}", "program") if is_program else ("its setpoint", "setpoint")
            message = (
                f"{loop.channel} is not started, as it would follow {what}: {refusal}; send another {remedy} first"
            )
            return Refusal(refusal.reason, message)
    if case.look is Look.SENDING and heating.peak is not None and _lacks_a_limit(case.plan.after, loop.sv):
        return Refusal(Reason.INVALID_STATE, f"{loop.channel} is not started: its setpoint's limits cannot be read")
    return None


def wait_as_meant(case: Case) -> Refusal | None:
    """A curve that begins with a [wait](../guides/programs.md#start-later) is started only by the recipe that writes
    it, so that nobody waits again unawares. It is not started if the loop would skip the wait, or not be idle during
    it."""
    loop, after, curve = case.loop, case.plan.after, case.heating.segments
    minutes = wait_of(curve, after.traits(loop.program).unit) if loop.program else 0
    if not minutes or is_running_program(case.registers, loop):
        return None
    if not (case.write.recipe and any(write.point is loop.program for write in case.write.recipe.writes)):
        why = f"its curve still begins with the {minutes} min wait of an earlier start"
        remedy = "start it under Programs on the page, or send the program again"
        return Refusal(Reason.INVALID_STATE, f"{loop.channel} is not started: {why}; {remedy}")
    cause = why_not_idle(after, loop, curve[0].target)
    return Refusal(Reason.INVALID_STATE, f"{loop.channel} cannot start later: {cause}") if cause else None


def target_as_shown(case: Case) -> Refusal | None:
    """A start from the page runs only with the setpoint or the curve that its question showed."""
    expected = case.write.command.expect
    if expected in (None, case.heating):
        return None
    message = f"{case.loop.channel} is not started: it would follow {case.heating}, and not {expected} as shown"
    return Refusal(Reason.INVALID_STATE, message)


# Wear


def within_eeprom_budget(case: Case) -> Refusal | None:
    """Each register has a budget of EEPROM writes, `write_budget` in the config. When it is spent, 20 more writes are
    allowed that turn a setpoint or a heater's manual output down."""
    device, point = case.write.device, case.write.point
    reserve = RESERVE if lowers_heat(case.registers, point, case.write.wanted) else 0
    lacking = 1 - reserve - min(map(case.memory.writes_left, case.plan.worn))
    if lacking <= 0 or not wears_eeprom(case.registers, point):
        return None
    burst, per_day = device.config.write_budget.burst, device.config.write_budget.per_day
    remedies = [f"wait {lacking * DAY / per_day / 60:.1f} min"] if per_day else []
    if switch := storage_switch(device.profile, point):
        remedies.append(f"set {switch.path} to ram")
    remedies.append(f"raise write_budget (burst: {burst}, per_day: {per_day:g}) for {device.key} in the config")
    message = f"{point.path} has used up its budget of EEPROM writes; {', or '.join(remedies)}"
    return Refusal(Reason.EEPROM_BUDGET, message)


# What the rules have read anew


def _scale_and_limits(write: Write, registers: Decoder) -> Iterable[Address]:
    return preconditions(registers.profile, write.point, write.wanted)


def _what_the_loop_does(write: Write, registers: Decoder) -> Iterable[Address]:
    loop, point = _loop_of(write), write.point
    # For a setpoint the last poll must do, as another read would halve the pace of a recipe.
    if point is loop.sv and not is_autotuning(registers, loop):
        return ()
    mode = loop.mode if point in (loop.mode, loop.pattern) else None
    return _addresses(registers, loop.run_state, loop.autotune, mode, loop.pattern if point is loop.program else None)


def _rescaled_loops(write: Write, registers: Decoder) -> Iterator[Address]:
    for loop in loops_scaled_by(registers.profile, write.point):
        yield from _addresses(registers, loop.run_state, loop.sv, loop.control_mode, loop.program and loop.mode)


def _what_a_start_follows(write: Write, registers: Decoder) -> Iterable[Address]:
    loop, point = _loop_of(write), write.point
    only_selects = point in (loop.mode, loop.pattern) and not point.shares_run_state and is_stopped(registers, loop)
    if not may_start(point, write.wanted) or only_selects:
        return ()
    # Where the run state's register holds the mode, the start itself changes that.
    held_mode = None if loop.mode and loop.mode.shares_run_state else registers.value(loop.mode)
    mode = write.wanted if point is loop.mode else held_mode
    curve = (loop.pattern, loop.program) if loop.program and mode in (Mode.PROGRAM, None) else ()
    followed = (loop.mode, None if mode == Mode.MANUAL else loop.sv, *curve)
    return (address for other in filter(None, followed) for address in sources(registers.profile, other))


def _what_a_wait_needs(write: Write, registers: Decoder) -> Iterable[Address]:
    loop = _loop_of(write)
    table = registers.value(loop.program) if write.recipe and may_start(write.point, write.wanted) else None
    if not (loop.program and isinstance(table, Program)):
        return ()
    unit = registers.traits(loop.program).unit
    has_wait = any(wait_of(table.segments[numbers[0] - 1 : numbers[-1]], unit) for numbers in curves(table))
    return (
        [a for point in deciding_points(registers, loop) for a in sources(registers.profile, point)] if has_wait else ()
    )


RULES = (
    Rule(writable_point, Scope.STOPS_TOO),
    Rule(enough_access, Scope.STOPS_TOO),
    Rule(one_meaning, Scope.STOPS_TOO),
    Rule(not_expired, Scope.UNSENT),
    Rule(no_start_from_before_a_stop, Scope.UNSENT),
    Rule(no_repeat_against_a_fall_back, Scope.UNSENT),
    Rule(device_online, Scope.WRITES),
    Rule(only_master, Scope.WRITES),
    Rule(not_behind_a_stuck_stop, Scope.UNSENT),
    Rule(unit_as_meant, Scope.WRITES),
    Rule(mode_allows_it, Scope.WRITES, _scale_and_limits),
    Rule(no_upload_while_running, Scope.WRITES, _what_the_loop_does),
    Rule(within_device_range, Scope.WRITES, _scale_and_limits),
    Rule(within_config_limits, Scope.WRITES),
    Rule(autotune_undisturbed, Scope.CHANGES, _what_the_loop_does),
    Rule(program_undisturbed, Scope.CHANGES, _rescaled_loops),
    Rule(no_more_heat_by_rescaling, Scope.CHANGES, _rescaled_loops),
    Rule(no_start_by_a_restore, Scope.CHANGES, _what_the_loop_does),
    Rule(set_up_took_effect, Scope.STARTS),
    Rule(setpoint_as_acknowledged, Scope.STARTS, _what_a_start_follows),
    Rule(program_is_whole, Scope.STARTS, _what_a_start_follows),
    Rule(known_target, Scope.STARTS, _what_a_start_follows),
    Rule(target_within_limits, Scope.STARTS, _what_a_start_follows),
    Rule(wait_as_meant, Scope.STARTS, _what_a_wait_needs),
    Rule(target_as_shown, Scope.STARTS, _what_a_start_follows),
    Rule(within_eeprom_budget, Scope.CHANGES, _scale_and_limits),
)
_ALL_READS = {rule.reads for rule in RULES if rule.reads}


def offline(device: Device) -> Refusal | None:
    is_offline = device.status is DeviceStatus.OFFLINE
    return Refusal(Reason.NO_COMMUNICATION, f"{device.key} is offline: {device.problem}") if is_offline else None


def _endings_before(case: Case) -> Iterator[Ending]:
    """Those that the start counts on. Until it is sent, a newer command for the point may yet put one right."""
    write = case.write
    for path, ending in case.memory.endings.items():
        since = write.sender.set_out - (SET_UP_MEMORY if ending.point.loop_role in _SETS_UP else 0)
        is_awaited = case.look is not Look.SENDING and case.memory.awaits_newer(ending)
        if (
            ending.at >= since
            and not is_awaited
            and all(w.point.path != path for w in (write, *case.yet_to_be_written))
        ):
            yield ending


def _beyond_config(write: Write, value: object) -> Refusal | None:
    if not isinstance(value, Decimal | int | float):
        return None
    config, number = write.device.channel_config(write.point.channel or ""), Decimal(str(value))
    if config.sv_min is not None and number < Decimal(repr(config.sv_min)):
        return Refusal(Reason.OUT_OF_RANGE, f"{shown(number)} is below sv_min, {config.sv_min:g}, in the config")
    if config.sv_max is not None and number > Decimal(repr(config.sv_max)):
        return Refusal(Reason.OUT_OF_RANGE, f"{shown(number)} is above sv_max, {config.sv_max:g}, in the config")
    return None


def _beyond_device(registers: Decoder, point: Point, value: float) -> Refusal | None:
    """A float's limit is rounded as its value is, so that a setpoint may lie on it."""
    traits = registers.traits(point)
    low, high = (None if end is None else round(end, traits.decimals) for end in (traits.low, traits.high))
    value = round(value, traits.decimals)
    if low is not None and value < low:
        return Refusal(Reason.OUT_OF_RANGE, f"{value:g} is below the device's range, which begins at {low:g}")
    if high is not None and value > high:
        return Refusal(Reason.OUT_OF_RANGE, f"{value:g} is above the device's range, which ends at {high:g}")
    return None


def _lacks_a_limit(registers: Decoder, point: Point | None) -> bool:
    if point is None:
        return False
    return any(bound is not None and registers.bound(point, bound) is None for bound in (point.low, point.high))


def _celsius(registers: Decoder, point: Point) -> float | None:
    value, unit = registers.value(point), registers.traits(point).unit
    if not isinstance(value, int | float):
        return None
    return (value - 32) / 1.8 if unit == "°F" else value - 273.15 if unit == "K" else value


def _loop_of(write: Write) -> Loop:
    return write.device.profile.loop_of(write.point) or Loop(write.point.channel or "")


def _addresses(registers: Decoder, *points: Point | None) -> set[Address]:
    return {a for point in filter(None, points) for a in (*point.addresses, *scale_addresses(registers.profile, point))}


def _raised_by(attempt: Callable[[], object]) -> Refusal | None:
    try:
        attempt()
    except Refusal as refusal:
        return refusal
    return None


def _word(state: object) -> str:
    return "unknown" if state is None else str(state).lower() if isinstance(state, bool) else str(state)
