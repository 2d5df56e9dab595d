"""Keeps a half-written program from being started, also after a crash."""

from bridge.devices import Decoder, Point, Program, Reason, Refusal, curves
from bridge.devices.encoder import Wanted, is_stop
from bridge.plant import Device, Memory

_SECTION = "half_written_programs"
_DECIDING_POINTS = ("mode", "run_state", "pattern")


class ProgramGuard:
    def __init__(self, device: Device, memory: Memory) -> None:
        self._device = device
        self._memory = memory

    @property
    def suspect(self) -> list[int] | None:
        """The first and the last segment that may hold a mix of two programs."""
        segments: list[int] | None = self._memory.get(_SECTION, self._device.key)
        return segments

    def restore(self, suspect: list[int] | None) -> None:
        if suspect != self.suspect:
            self._memory.put(_SECTION, self._device.key, suspect)

    def begin(self, segments: int) -> None:
        self.restore([1, max(segments, self.suspect[1] if self.suspect else 0)])
        self._memory.flush()

    def complete(self, segments: int, suspect_before: list[int] | None) -> None:
        if suspect_before is None or segments >= suspect_before[1]:
            self.restore(None)
        else:
            self.restore([max(suspect_before[0], segments + 1), suspect_before[1]])

    def preconditions(self, point: Point, wanted: Wanted) -> set[int]:
        if not self._concerns(point, wanted):
            return set()
        points = (self._device.profile.sibling(point, name) for name in (*_DECIDING_POINTS, "program"))
        return {register for other in points for register in other.registers}

    def check(self, decoder: Decoder, point: Point, wanted: Wanted) -> None:
        if not self.suspect or not self._concerns(point, wanted):
            return
        first, last = self.suspect
        mode, run_state, pattern = (
            wanted if name == point.name else decoder.value(decoder.profile.sibling(point, name))
            for name in _DECIDING_POINTS
        )
        if mode in ("fixed", "manual") or run_state == "stop":
            return
        program = decoder.value(decoder.profile.sibling(point, "program"))
        for number, curve in enumerate(curves(program) if isinstance(program, Program) else (), 1):
            if number == pattern and curve[-1] < first:
                return
        message = (
            f"the program is half-written in segments {first} to {last}, and will not be started; "
            f"send a whole program of at least {last} segments first"
        )
        raise Refusal(Reason.INVALID_STATE, message)

    def _concerns(self, point: Point, wanted: Wanted) -> bool:
        has_program = self._device.profile.find(point.channel, "program") is not None
        return bool(self.suspect) and has_program and point.name in _DECIDING_POINTS and not is_stop(point, wanted)
