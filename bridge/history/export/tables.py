"""The two shapes of an export: a row for each sample, or a column for each point."""

import difflib
import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from fnmatch import fnmatchcase
from itertools import repeat

from bridge.config import Config
from bridge.errors import UsageError
from bridge.history.export.archive import Archive
from bridge.history.export.cells import number_cell, text_cell
from bridge.history.sample import UNKNOWN, Row, Series, State

_MEASURES_FIRST = {"pv": 0, "sv": 1, "mv": 2}


def select(known: Sequence[Series], patterns: Sequence[str]) -> list[Series]:
    """`oven`, `oven.ch1`, `oven.ch1.pv` or `*.pv`; all when there is no pattern."""

    def order(series: Series) -> tuple[str, str, int, str]:
        channel, _, name = series.path.rpartition(".")
        return series.device, channel, _MEASURES_FIRST.get(name, len(_MEASURES_FIRST)), name

    names = {".".join(series): series for series in sorted(known, key=order)}
    chosen: list[str] = []
    for typed in patterns or ["*"]:
        pattern = typed.strip().replace("/", ".")
        found = _matching(list(names), pattern, fold_case=False) or _matching(list(names), pattern, fold_case=True)
        if not found and patterns:
            close = difflib.get_close_matches(pattern, [*names, *{series.device for series in known}], n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise UsageError(f"nothing was recorded for {typed!r} (history holds pv, sv, mv and alarm flags){hint}")
        chosen += found
    return [names[name] for name in dict.fromkeys(chosen)]


def _matching(names: list[str], pattern: str, fold_case: bool) -> list[str]:
    fold = str.lower if fold_case else str
    return [name for name in names if any(fnmatchcase(fold(name), fold(pattern) + end) for end in ("", ".*"))]


@dataclass(frozen=True)
class Export:
    config: Config
    archive: Archive
    series: Sequence[Series]
    start: datetime | None
    end: datetime | None
    zone: tzinfo | None  # None: the machine's own
    decimal_comma: bool

    def samples(self) -> Iterator[list[str]]:
        yield [
            "time",
            "zone",
            "device",
            "device_label",
            "channel",
            "channel_label",
            "point",
            "value",
            "unit",
            "quality",
        ]
        names = [[text_cell(name) for name in self._names(series)] for series in self.series]
        timeline = self.archive.timeline
        for (tick, state), index in self._merged():
            time = self._time_cells(timeline.time_at(tick))
            yield [*time, *names[index], number_cell(state.value, self.decimal_comma), state.unit or "", state.quality]

    def grid(self, step: timedelta) -> Iterator[list[str]]:
        """What held at each whole step. A point whose unit changed has a column for each."""
        columns = [(index, unit) for index, series in enumerate(self.series) for unit in self._units(series)]
        yield ["time", "zone", *(self._heading(self.series[index], unit) for index, unit in columns)]
        states: list[State] = [UNKNOWN] * len(self.series)
        changes = self._merged()
        change = next(changes, None)
        if change is None:
            return
        timeline = self.archive.timeline
        time = self._step_from(timeline.time_at(change[0].tick), step)
        last_time = timeline.time_at(self.archive.last_tick)
        while time <= min(last_time, self.end or last_time):
            while change and timeline.time_at(change[0].tick) <= time:
                states[change[1]] = change[0].state
                change = next(changes, None)
            values = (states[index].value if states[index].unit == unit else None for index, unit in columns)
            yield [*self._time_cells(time), *(number_cell(value, self.decimal_comma) for value in values)]
            time += step
            if change and all(state == UNKNOWN for state in states):
                # One empty row shows the downtime, which may have lasted for months.
                time = max(time, self._step_from(timeline.time_at(change[0].tick), step))

    def _rows(self, series: Series) -> Iterator[Row]:
        timeline = self.archive.timeline
        return self.archive.rows(series, timeline.first_tick_from(self.start), timeline.last_tick_until(self.end))

    def _merged(self) -> Iterator[tuple[Row, int]]:
        streams = (zip(self._rows(series), repeat(index)) for index, series in enumerate(self.series))
        return heapq.merge(*streams, key=lambda entry: entry[0].tick)

    def _units(self, series: Series) -> list[str | None]:
        return list(dict.fromkeys(state.unit for _, state in self._rows(series) if state.value is not None)) or [None]

    def _names(self, series: Series) -> tuple[str, str, str, str, str]:
        channel, _, point = series.path.rpartition(".")
        device = next(
            (b.devices[series.device] for b in self.config.buses.values() if series.device in b.devices), None
        )
        settings = device.channels.get(channel) if device else None
        device_label = (device.label if device else None) or series.device
        return series.device, device_label, channel, (settings.label if settings else None) or channel, point

    def _heading(self, series: Series, unit: str | None) -> str:
        _, device_label, _, channel_label, point = self._names(series)
        heading = " / ".join(filter(None, (device_label, channel_label, point)))
        return text_cell(f"{heading} ({unit})" if unit else heading)

    def _step_from(self, time: datetime, step: timedelta) -> datetime:
        midnight = time.astimezone(self.zone).replace(hour=0, minute=0, second=0, microsecond=0).astimezone(UTC)
        return time + (midnight - time) % step

    def _time_cells(self, time: datetime) -> tuple[str, str]:
        """Whole seconds and the zone apart: with a fraction or an offset, Excel shows no date."""
        text = time.astimezone(self.zone).isoformat(" ", "seconds")
        return text[:19], "UTC" + text[19:].replace("+00:00", "")
