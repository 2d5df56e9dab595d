"""Autotuning by the relay method: swing about SV on full output and none, then set P, I and D from the swing."""

from math import pi

from bridge.simulator.channel import Channel

CYCLES = 3  # the last one is measured


class Autotune:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._on = True
        self._cycles = 0
        self._period = self._lowest = self._highest = 0.0

    def step(self, seconds: float, error: float) -> float:
        """The output, 0 or 1. `error` is positive where more output is needed."""
        self._period += seconds
        self._lowest, self._highest = min(self._lowest, error), max(self._highest, error)
        if self._on and error <= 0:
            self._cycles += 1
            if self._cycles == CYCLES:
                self._finish()
            self._period = self._lowest = self._highest = 0.0
        self._on = error > 0
        return float(self._on)

    def _finish(self) -> None:
        """Ziegler and Nichols' rule."""
        channel = self._channel
        critical_band = pi * (self._highest - self._lowest) / 4
        channel["proportional_band"] = min(9999, max(1, critical_band / 0.6))
        channel["integral_time"] = min(9999, max(1, self._period / 2))
        channel["derivative_time"] = min(9999, self._period / 8)
        channel.set_state("run_state", "run")
