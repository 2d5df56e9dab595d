"""Writing history.db and keeping it within its limits. Everything here blocks."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bridge.config import HistoryConfig
from bridge.history.backlog import Batch
from bridge.history.database import SCHEMA, Database, Form, is_blank
from bridge.history.sample import UNKNOWN, Series, State
from bridge.history.timeline import Timeline

# Each flush rewrites the last page of every series that changed, so small pages spare the card.
_PAGE_SIZE = 1024
_LARGEST_LOG = 4_000_000
_FILL = 0.92  # of max_size; the rest is for the write-ahead log and the next batch
_PRUNE_STEPS = 200  # one step deletes this part of the history, so that none takes long
_VACUUM_STEP = 4000


class Writer(Database):
    def __init__(self, path: Path, config: HistoryConfig) -> None:
        self._config = config
        connection = sqlite3.connect(path, isolation_level=None, timeout=0.2)
        try:
            blank = is_blank(connection, path)
            if blank:
                connection.executescript(f"PRAGMA page_size = {_PAGE_SIZE}; PRAGMA auto_vacuum = INCREMENTAL")
            log_size = min(_LARGEST_LOG, config.max_size // 25)
            connection.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                f"PRAGMA wal_autocheckpoint = {log_size // _PAGE_SIZE}; PRAGMA journal_size_limit = {log_size}"
            )
            if blank:
                connection.executescript(f"BEGIN; {SCHEMA} COMMIT")
            super().__init__(connection)
        except BaseException:
            connection.close()
            raise

    def write(self, batch: Batch, timeline: Timeline, last_tick: int) -> None:
        with self._transaction() as connection:
            form_ids = {form: id for id, form in self.forms.items()}
            for series, rows in batch.items():
                series_id = self._series_id(series)
                records = [(series_id, tick, _thousandths(s), self._form_id(s, form_ids)) for tick, s in rows]
                connection.executemany("INSERT OR REPLACE INTO samples VALUES (?, ?, ?, ?)", records)
            if timeline is not self.timeline:
                connection.execute("DELETE FROM anchors")
                connection.executemany("INSERT INTO anchors VALUES (?, ?, ?)", timeline.anchors)
            connection.execute("UPDATE extent SET last_tick = ?", (last_tick,))
        self.timeline, self.last_tick = timeline, last_tick

    def prune(self) -> bool:
        """Takes one short step towards the limits of age and size. False when there was nothing to do."""
        span, retention = self.last_tick - self.first_tick, round(self._config.retention * 1000)
        step = max(1, span // _PRUNE_STEPS)
        pages, free = (self.connection.execute(f"PRAGMA {n}").fetchone()[0] for n in ("page_count", "freelist_count"))
        allowed = self._config.max_size * _FILL / _PAGE_SIZE
        if span - step >= retention or (pages - free > allowed and span > 0):
            self._delete_before(self.first_tick + step)
            return True
        # Free pages are used again, so the file needs shrinking only when it has outgrown the limit.
        if free and pages > allowed * 1.02:
            self.connection.executescript(f"PRAGMA incremental_vacuum({_VACUUM_STEP})")
            return bool(self.connection.execute("PRAGMA page_count").fetchone()[0] < pages)
        return False

    def _delete_before(self, tick: int) -> None:
        with self._transaction() as connection:
            for series, series_id in self.series_ids.items():
                # A setpoint may rest for longer than history is kept, and must still be known.
                if self.state_at(series, tick) != UNKNOWN:
                    connection.execute(
                        "INSERT OR IGNORE INTO samples SELECT series, :tick, thousandths, form FROM samples "
                        "WHERE series = :series AND tick < :tick ORDER BY tick DESC LIMIT 1",
                        {"series": series_id, "tick": tick},
                    )
                connection.execute("DELETE FROM samples WHERE series = ? AND tick < ?", (series_id, tick))
            connection.execute("UPDATE extent SET first_tick = ?", (tick,))
        self.first_tick = tick

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        series_ids, forms = dict(self.series_ids), dict(self.forms)
        self.connection.execute("BEGIN IMMEDIATE")
        try:
            yield self.connection
            self.connection.execute("COMMIT")
        except BaseException:
            self.series_ids, self.forms = series_ids, forms
            with suppress(sqlite3.Error):
                self.connection.rollback()
            raise

    def _series_id(self, series: Series) -> int:
        if series not in self.series_ids:
            cursor = self.connection.execute("INSERT INTO series (device, path) VALUES (?, ?)", series)
            self.series_ids[series] = cursor.lastrowid or 0
        return self.series_ids[series]

    def _form_id(self, state: State, known: dict[Form, int]) -> int:
        form = (state.quality, state.unit, isinstance(state.value, bool))
        if form not in known:
            insert = "INSERT INTO forms (quality, unit, is_flag) VALUES (?, ?, ?)"
            known[form] = self.connection.execute(insert, (state.quality.value, *form[1:])).lastrowid or 0
            self.forms[known[form]] = form
        return known[form]


def _thousandths(state: State) -> int | None:
    """No controller has more than three decimals, and a small integer takes far less room than a float."""
    return None if state.value is None else round(state.value * 1000)
