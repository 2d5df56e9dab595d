"""Keeps out of memory what libraries import for features that the bridge does not use. That is 8 MB in all."""

import importlib
import sys
import threading
from types import ModuleType


def leave_out_unused() -> None:
    """Call this before the libraries are imported. Later it does no harm, and saves nothing."""
    _import_without("structlog", "rich", "greenlet")
    _import_without("shutil", "bz2", "lzma")  # for its archives
    _put_off("urllib.request")  # paho asks it for a proxy, but only beside PySocks
    # pydantic's own switch for its plugins comes after it has loaded the means to search for them.
    no_plugins = ModuleType("pydantic.plugin._loader")
    vars(no_plugins).update(get_plugins=tuple)
    sys.modules.setdefault(no_plugins.__name__, no_plugins)


def _import_without(name: str, *optional: str) -> None:
    hidden = {other: None for other in optional if other not in sys.modules}
    sys.modules.update(hidden)  # type: ignore[arg-type]
    try:
        importlib.import_module(name)
    finally:
        for other in hidden:
            del sys.modules[other]


def _put_off(name: str) -> None:
    """Until something in it is used. With importlib's LazyLoader, a second `import` would already count as a use."""
    stand_in, lock = ModuleType(name), threading.Lock()

    def load(attribute: str) -> object:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        with lock:
            if sys.modules.get(name) is stand_in:
                del sys.modules[name]
        return getattr(importlib.import_module(name), attribute)

    vars(stand_in).update(__getattr__=load)
    if sys.modules.setdefault(name, stand_in) is stand_in:
        package, _, leaf = name.rpartition(".")
        setattr(importlib.import_module(package), leaf, stand_in)
