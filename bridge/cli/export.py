"""thermobridge export"""

import argparse
import csv
import io
import sys
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO

from bridge.config import load_config
from bridge.errors import ThermobridgeError, UsageError
from bridge.history.export.archive import open_archive
from bridge.history.export.tables import Export, select
from bridge.history.export.when import parse_span, parse_time
from bridge.history.folder import Folder

_SPREADSHEET_ROWS = 1_048_576


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("config", type=Path, metavar="CONFIG", help="the daemon's YAML file")
    add("points", nargs="*", metavar="POINT", help="oven, oven.ch1, oven.ch1.pv or '*.pv' (default: all)")
    add("--from", dest="start", metavar="TIME", help="2h, 14:30, yesterday, '2026-03-01 14:30' (default: the oldest)")
    add("--to", dest="end", metavar="TIME", help="a day without a time means its end (default: the newest)")
    add("--every", metavar="STEP", help="a row for each step, such as 1min, and a column for each point")
    add("--utc", action="store_true", help="read and write times in UTC instead of this machine's zone")
    add("--semicolon", action="store_true", help="semicolons and decimal commas, as much of Europe needs")
    add("-o", "--output", type=Path, metavar="FILE", help="default: standard output")


def run(args: argparse.Namespace) -> int:
    zone, now = UTC if args.utc else None, datetime.now(UTC)
    start = None if args.start is None else parse_time(args.start, now, zone)
    end = None if args.end is None else parse_time(args.end, now, zone, is_end=True)
    if start and end and start > end:
        raise UsageError(f"--from {args.start} is later than --to {args.end}")
    step = None if args.every is None else _step(args.every)
    config = load_config(args.config, adapters=())
    folder = Folder(config.state_dir)
    _check_output(args.output, args.config, config.state_dir)
    if folder.is_claimed() and not folder.ask_for_flush():
        _note(f"the daemon did not write out its last {config.history.flush_interval:g} s, so they may be missing")
    with open_archive(folder) as archive:
        export = Export(config, archive, select(archive.series, args.points), start, end, zone, args.semicolon)
        count = _save(export.grid(step) if step else export.samples(), args.output, ";" if args.semicolon else ",")
        if count == 1:
            first, last = (
                archive.timeline.time_at(t).astimezone(zone) for t in (archive.first_tick, archive.last_tick)
            )
            _note(f"no samples in that time; history runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}")
    if count > _SPREADSHEET_ROWS:
        _note(f"{count:,} rows are more than a spreadsheet opens; name fewer points, or use --from or --every")
    return 0


def _step(text: str) -> timedelta:
    step = parse_span(text)
    if not step or step.microseconds or step > timedelta(days=366):
        raise UsageError(f"--every takes whole seconds or more with a unit, such as 10s, 1min or 1h, not {text!r}")
    return step


def _check_output(output: Path | None, config_path: Path, state_dir: Path) -> None:
    if output is None:
        return
    target = output.resolve()
    if target == config_path.resolve() or (target.parent == state_dir.resolve() and ".db" in target.name):
        raise UsageError(f"{output} is one of the daemon's own files; choose another name for the CSV")


def _save(rows: Iterable[list[str]], output: Path | None, delimiter: str) -> int:
    try:
        if output is None:
            return _write(rows, sys.stdout.buffer, delimiter)
        with output.open("wb") as file:
            return _write(rows, file, delimiter)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ThermobridgeError(f"cannot write {output or 'the output'}: {error.strerror}") from None


def _write(rows: Iterable[list[str]], file: BinaryIO, delimiter: str) -> int:
    line = io.StringIO()
    writer = csv.writer(line, delimiter=delimiter)
    # Without the byte-order mark, Excel reads the file in a legacy code page.
    file.write("\ufeff".encode())
    count = 0
    for row in rows:
        writer.writerow(row)
        file.write(line.getvalue().encode(errors="replace"))
        line.seek(0)
        line.truncate()
        count += 1
    file.flush()
    return count


def _note(text: str) -> None:
    print(f"thermobridge: {text}", file=sys.stderr)
