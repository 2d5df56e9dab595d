"""One control loop: measure, decide the output, drive the load."""

from bridge.devices.scale import Scale
from bridge.simulator.alarm import ProcessAlarm
from bridge.simulator.autotune import Autotune
from bridge.simulator.channel import Channel
from bridge.simulator.sensor import Load, Sensor

FULL = 1000  # MV is in tenths of a percent


class Loop:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.load = Load()
        self.sensor = Sensor(channel, self.load)
        self._alarms = [ProcessAlarm(channel, name) for name in ("alarm", "alarm2") if name in channel.points]
        self._autotune: Autotune | None = None
        self._integral = 0.0
        self._last_pv = self.sensor.pv
        self._switched_on = False
        self._off_for = 0.0
        self._clock = 0.0
        channel["sv"] = channel["pv"]

    def step(self, seconds: float, sensor_open: bool) -> None:
        channel = self.channel
        self._clock += seconds
        self.sensor.measure(seconds, sensor_open)
        method = channel.state("control_mode") or "pid_heat"
        direction = 1 if method.endswith("heat") else -1
        channel["mv"] = self._output(seconds, method, direction)
        self._last_pv = self.sensor.pv
        power = min(1.0, max(0.0, channel["mv"] / FULL))
        self._off_for = 0.0 if power else self._off_for + seconds
        period = max(1, channel["control_period"])
        channel.set_flag("output", self._clock % period < power * period)
        self.load.step(seconds, direction * power)
        for alarm in self._alarms:
            alarm.step(self.sensor)

    def rescale(self, before: Scale) -> None:
        """PV keeps its temperature and the ranges open to the input's ends. All else keeps its digits."""
        channel, scale = self.channel, self.channel.scale
        for names, end in (
            (("range_low", "sv_low"), scale.input_type.low),
            (("range_high", "sv_high"), scale.input_type.high),
        ):
            for name in channel.points.keys() & names:
                channel[name] = scale.input_end(end)
        self.sensor.rescale(before)
        self._last_pv = self.sensor.pv

    def _output(self, seconds: float, method: str, direction: int) -> float:
        channel = self.channel
        manual = channel.state("mode") == "manual"
        state = channel.state("run_state")
        if state != "autotune":
            self._autotune = None
        elif self.sensor.faulty or manual:
            channel.set_state("run_state", "run")
        if state == "stop" or (self.sensor.faulty and not manual):
            self._integral, self._switched_on = 0.0, False
            return 0
        if manual:
            return channel["mv"]
        low, high = channel.get("output_low", 0), channel.get("output_high", FULL)
        if "soft_start_output" in channel.points and self.sensor.pv < channel["soft_start_threshold"]:
            high = min(high, channel["soft_start_output"])
        error = direction * (channel["sv"] - self.sensor.pv)
        if state == "autotune":
            self._autotune = self._autotune or Autotune(channel)
            wanted = self._autotune.step(seconds, error) * FULL
        elif method.startswith("pid") and channel["proportional_band"] > 0:
            wanted = self._pid(seconds, error, direction * (self._last_pv - self.sensor.pv) / seconds, low, high)
        else:
            wanted = self._on_off(error, method) * FULL
        return min(high, max(low, wanted))

    def _on_off(self, error: float, method: str) -> bool:
        """Switches off at SV, and on again once PV has moved away by the hysteresis."""
        if error <= 0:
            self._switched_on = False
        elif error >= self.channel["control_hysteresis"]:
            rested = method != "on_off_cool" or self._off_for >= self.channel.get("compressor_delay", 0)
            self._switched_on = self._switched_on or rested
        return self._switched_on

    def _pid(self, seconds: float, error: float, error_slope: float, low: float, high: float) -> float:
        channel = self.channel
        gain = FULL / channel["proportional_band"]
        wanted = gain * (error + channel["derivative_time"] * error_slope) + self._integral
        if channel["integral_time"] <= 0:
            self._integral = 0.0
        elif (wanted < high or error < 0) and (wanted > low or error > 0):  # no wind-up against a limit
            self._integral += gain * error * seconds / channel["integral_time"]
        return wanted
