"""CONFIG, the first argument of most commands. Where it is left out, it is the service's."""

import argparse
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bridge.cli import service
from bridge.modbus.claim import owner_note

_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")
_GATEWAY_KEY = re.compile(rb"""^[^#\n]*\b(gateway|buses)["']?\s*:""", re.MULTILINE)
_LONGEST_CONFIG = 2**22


def add_config_argument(parser: argparse.ArgumentParser, explanation: str = "the YAML file") -> None:
    """`args.config_is_implied` says whether it was left out."""
    parser.add_argument("config", metavar="CONFIG", type=_path, help=f"{explanation}; default: {service.CONFIG}")
    parser.set_defaults(config_is_implied=False)


def _path(text: str) -> Path:
    if not os.path.isabs(text) and not _has_current_folder():
        raise argparse.ArgumentTypeError("the current folder no longer exists; give the whole path")
    return Path(text)


def _has_current_folder() -> bool:
    try:
        return bool(os.getcwd())
    except OSError:
        return False


def may_be_path(word: str) -> bool:
    """A device's key is never taken for one, nor is `kiln.ch1` or `kiln/ch1`."""
    return not word or word.startswith(("/", ".", "~")) or word.lower().endswith(_CONFIG_SUFFIXES)


class _Formatter(argparse.HelpFormatter):
    def _format_args(self, action: argparse.Action, default_metavar: str) -> str:
        return "[CONFIG]" if action.dest == "config" else super()._format_args(action, default_metavar)


class Parser(argparse.ArgumentParser):
    """argparse fills arguments from the left, so it cannot tell `stop kiln` from `stop plant.yaml` by itself."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(formatter_class=_Formatter, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self.get_default("config_is_implied") is not None:
            places = list(self._places_of_positionals(args))
            if self._lacks_config([args[place] for place in places]):
                if service.is_configured():
                    first = places[0] if places else 0
                    args = [*args[:first], str(service.CONFIG), *args[first:]]
                    self.set_defaults(config_is_implied=True)
                elif not places and {"-h", "--help"}.isdisjoint(args):
                    self.print_usage(sys.stderr)
                    self.exit(2, f"{self.prog}: error: CONFIG is required, as there is no {service.CONFIG}\n")
        return super().parse_known_args(args, namespace)

    def _places_of_positionals(self, words: Sequence[str]) -> Iterator[int]:
        with_value = [name for action in self._actions if action.nargs != 0 for name in action.option_strings]
        numbered = iter(enumerate(words))
        for place, word in numbered:
            if word == "--":
                yield from range(place + 1, len(words))
                return
            if not re.match(r"--?[a-z]", word):
                yield place
            elif any(name.startswith(word) for name in with_value):  # an option may be shortened
                next(numbered, None)

    def _lacks_config(self, words: Sequence[str]) -> bool:
        counts = [action.nargs for action in self._actions if not action.option_strings]
        if not words:
            return True
        if len(words) >= (math.inf if "*" in counts else len(counts)) or _is_config(words[0]):
            return False
        return len(words) < counts.count(None) or not may_be_path(words[0])


def _is_config(word: str) -> bool:
    """A backup, a folder or a port that happens to have a device's name must not be in the way of `stop kiln`."""
    if os.path.exists(word) and not os.path.isfile(word):
        return Path(word).is_fifo()  # a pipe can be read only once
    if word.lower().endswith(_CONFIG_SUFFIXES) or (_has_current_folder() and owner_note(word) is not None):
        return True
    if not os.path.exists(word):
        return False
    try:
        with open(word, "rb") as file:
            return bool(_GATEWAY_KEY.search(file.read(_LONGEST_CONFIG).replace(b"\0", b"")))  # also in UTF-16
    except OSError:
        return True
