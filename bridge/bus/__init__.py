"""The scheduler, and the task that owns a line."""

from bridge.bus.forecast import Forecast, forecast
from bridge.bus.line import Line

__all__ = ["Forecast", "Line", "forecast"]
