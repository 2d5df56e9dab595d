import subprocess
import sys

UNUSED = {"rich", "greenlet", "aiohttp", "asyncua", "importlib.metadata", "http.client", "email", "lzma"}


def after_the_imports_of_a_daemon_with_mqtt(code):
    start = """
import contextlib, io, sys
from bridge.cli import main
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
    main(["run", "--help"])
import bridge.adapters.mqtt
"""
    return subprocess.check_output([sys.executable, "-c", start + code], text=True).split()


def test_the_daemon_leaves_out_what_it_does_not_use():
    loaded = after_the_imports_of_a_daemon_with_mqtt("print(*sys.modules)")
    assert {"structlog", "pydantic", "paho.mqtt.client"} <= set(loaded)
    assert not UNUSED.intersection(loaded)


def test_what_was_left_out_is_there_for_whoever_needs_it():
    code = """
import paho.mqtt.client as paho
print(paho.urllib.request.Request("http://broker/").host)
from urllib.request import Request
import lzma, rich.console
print(Request is sys.modules["urllib.request"].Request, lzma.decompress(lzma.compress(b"whole")).decode())
"""
    assert after_the_imports_of_a_daemon_with_mqtt(code) == ["broker", "True", "whole"]
