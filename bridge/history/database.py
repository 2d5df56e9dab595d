"""The format of history.db, and reading it."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path

from bridge.devices import Quality
from bridge.errors import ThermobridgeError
from bridge.history.sample import UNKNOWN, Row, Series, State
from bridge.history.timeline import LAST_TICK, Anchor, Timeline

FILE_NAME = "history.db"
SCHEMA_VERSION = 1
APPLICATION_ID = 0x54424849  # "TBHI"

SCHEMA = f"""
CREATE TABLE series (id INTEGER PRIMARY KEY, device TEXT NOT NULL, path TEXT NOT NULL, UNIQUE (device, path));
CREATE TABLE forms (id INTEGER PRIMARY KEY, quality TEXT NOT NULL, unit TEXT, is_flag INTEGER NOT NULL);
CREATE TABLE samples (
    series INTEGER NOT NULL, tick INTEGER NOT NULL, thousandths INTEGER, form INTEGER NOT NULL,
    PRIMARY KEY (series, tick)
) WITHOUT ROWID;
CREATE TABLE anchors (tick INTEGER PRIMARY KEY, wall INTEGER NOT NULL, pace INTEGER NOT NULL);
CREATE TABLE extent (first_tick INTEGER NOT NULL, last_tick INTEGER NOT NULL);
INSERT INTO extent VALUES (0, 0);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
"""

Form = tuple[Quality, str | None, bool]
"""Quality, unit and whether the value is a flag. Few of these exist, so a sample holds only its number."""


class NewerSchema(ThermobridgeError):
    def __init__(self, path: Path, version: int) -> None:
        super().__init__(
            f"{path} has schema version {version}, and this Thermobridge knows only {SCHEMA_VERSION}; "
            "upgrade Thermobridge, or move the file away"
        )


class Damaged(sqlite3.DatabaseError):
    """Sound as far as SQLite can tell, but no history."""


def is_damage(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Damaged) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_blank(connection: sqlite3.Connection, path: Path) -> bool:
    """Raises unless the file is blank or a history that this version can use."""
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > SCHEMA_VERSION:
        raise NewerSchema(path, version)
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    if tables and not (version == SCHEMA_VERSION and tables >= {"series", "forms", "samples", "anchors", "extent"}):
        raise Damaged("its tables are not those of a history")
    return not tables


class Database:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self.series_ids: dict[Series, int] = {}
        self.forms: dict[int, Form] = {}
        self.first_tick = 0  # nothing older is kept
        self.last_tick = 0  # the daemon was recording until then
        self.timeline: Timeline | None = None  # None until something is written
        self.load()

    def load(self) -> None:
        query = self.connection.execute
        try:
            self.series_ids = {Series(d, p): id for id, d, p in query("SELECT id, device, path FROM series")}
            forms = query("SELECT id, quality, unit, is_flag FROM forms")
            self.forms = {id: (Quality(quality), unit, bool(is_flag)) for id, quality, unit, is_flag in forms}
            self.first_tick, self.last_tick = map(int, query("SELECT first_tick, last_tick FROM extent").fetchone())
            anchors = [Anchor(*map(int, row)) for row in query("SELECT tick, wall, pace FROM anchors ORDER BY tick")]
            self.timeline = Timeline(anchors) if anchors else None
            if self.timeline:
                self.timeline.time_at(self.last_tick)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise Damaged(str(error)) from error

    def rows(self, series: Series, first: int, last: int, limit: int = -1, newest_first: bool = False) -> Iterator[Row]:
        cursor = self.connection.execute(
            "SELECT tick, thousandths, form FROM samples WHERE series = ? AND tick BETWEEN ? AND ? "
            f"ORDER BY tick {'DESC' if newest_first else 'ASC'} LIMIT ?",
            (self.series_ids.get(series), first, last, limit),
        )
        try:
            for tick, thousandths, form in cursor:
                quality, unit, is_flag = self.forms[form]
                value = None if thousandths is None else bool(thousandths) if is_flag else thousandths / 1000
                yield Row(tick, State(value, quality, unit))
        except (KeyError, TypeError) as error:
            raise Damaged("a sample cannot be read") from error

    def state_at(self, series: Series, tick: int = LAST_TICK) -> State:
        rows = list(self.rows(series, 0, tick, limit=1, newest_first=True))
        return rows[0].state if rows else UNKNOWN
