"""The TEP: one loop whose setpoint is fixed or follows a program."""

from bridge.devices import Point, Profile
from bridge.devices.program import SOAK_CODES
from bridge.simulator.controller import Controller
from bridge.simulator.program_run import ProgramRun


class Tep(Controller):
    def __init__(self, profile: Profile, address: int) -> None:
        super().__init__(profile, address)
        self._loop = self.loops["ch1"]
        self._channel = self._loop.channel
        self._run: ProgramRun | None = None
        self.fixed_sv = self._channel["sv"]  # hidden from a master while the mode is `program`
        self.registers[profile.by_path["ch1.program"].registers[-1]] = SOAK_CODES["stop"]
        # The factory's program is blank, so it has run to its end.
        self._channel.set_state("run_state", "stop")
        self._channel.set_flag("stopped", True)

    @property
    def reply_delay(self) -> float:
        return 0.01 * (self.get("data_order") % 10 + 1)

    def _written(self, point: Point, register: int, digits: int) -> None:
        if point.name == "sv" and self._channel.state("mode") == "program":
            self.fixed_sv = digits
        else:
            super()._written(point, register, digits)

    def _store(self, point: Point, register: int, digits: int) -> None:
        channel = self._channel
        was_program = channel.state("mode") == "program"
        super()._store(point, register, digits)
        if point.name == "sv":
            self.fixed_sv = digits
        elif point.name == "run_state":
            self._show_state()
            if channel.state("run_state") == "stop":
                self._run = None
        elif was_program != (channel.state("mode") == "program"):
            self._run = None
            if was_program:
                channel["sv"] = self.fixed_sv
            else:
                self.fixed_sv = channel["sv"]

    def _step(self, seconds: float) -> None:
        channel = self._channel
        if channel.state("mode") != "fixed" and channel.state("run_state") == "autotune":
            channel.set_state("run_state", "run")
        if channel.state("mode") == "program" and channel.state("run_state") != "stop":
            self._run = self._run or ProgramRun(channel)
            self._run.step(seconds, self._loop.sensor)
        if channel.state("run_state") == "stop":
            self._run = None
        self._loop.step(seconds, "ch1" in self.open_sensors)
        self._show_state()

    def _show_state(self) -> None:
        state = self._channel.state("run_state")
        self._channel.set_flag("stopped", state == "stop")
        self._channel.set_flag("autotuning", state == "autotune")
