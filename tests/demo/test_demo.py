import importlib.util
import json
import os
import re
import signal
import socket
import subprocess
import tempfile
import urllib.request
from pathlib import Path

import psutil
import pytest

from bridge import cli
from bridge.cli.demo import session
from tests.support.daemon import THERMOBRIDGE
from tests.support.waiting import PATIENCE, wait_for


@pytest.fixture
def short_folder():
    """The demo keeps a Unix socket under it, whose path must be short."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def test_it_runs_beside_taken_ports_and_the_commands_it_prints_work(tmp_path, short_folder):
    output, errors = tmp_path / "output", tmp_path / "errors"
    with socket.create_server(("127.0.0.1", 0)) as taken, output.open("w") as out, errors.open("w") as err:
        port = taken.getsockname()[1]
        command = [*THERMOBRIDGE, "demo", *(f"--{name}-port={port}" for name in ("mqtt", "opcua", "web"))]
        demo = subprocess.Popen(command, stdout=out, stderr=err, env={**os.environ, "TMPDIR": str(short_folder)})
        try:

            def printed(pattern):
                def search():
                    assert demo.poll() is None, errors.read_text()
                    return re.search(pattern, output.read_text())

                return wait_for(search, pattern)

            def run(start, more=""):
                line = printed(rf"  (\S*{start} .*)\n")[1] + more
                return subprocess.run(line, shell=True, capture_output=True, text=True, check=True, timeout=PATIENCE)

            printed(r"mains\.\w \(.*\): PV \d+\.\d °C")
            assert output.read_text().count(f"(port {port} was taken)") == 3
            listening = [c.laddr.ip for c in psutil.Process(demo.pid).net_connections() if c.status == "LISTEN"]
            assert listening == ["127.0.0.1"] * 3
            url, opener = printed(r"http://\S+")[0], urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(f"{url}internal/programs") as programs:
                assert "Quick test" in [program["name"] for program in json.load(programs)]
            assert "confirmed" in run("thermobridge write").stdout
            assert 25 < float(run("uaread").stdout) < 300
            run("mosquitto_pub")
            run("mosquitto_pub .*recipe/set")
            login = json.dumps(printed(r"user (?P<name>\w+), password (?P<password>\w+)").groupdict()).encode()
            headers = {"Origin": url.rstrip("/"), "Content-Type": "application/json"}
            with opener.open(urllib.request.Request(f"{url}internal/login", login, headers)) as answer:
                assert "HttpOnly" in answer.headers["Set-Cookie"]
            assert re.fullmatch(r"thermobridge/demo/\w+/\w+/pv \S+\n", run("mosquitto_sub", " -C 1").stdout)
            printed(r"extruder\.ch1 .* SV 200\.0 °C")
            printed(r"extruder\.ch2 .* SV 230\.0 °C")
            printed(r"extruder\.ch4 .* SV 220\.0 °C")
            printed("webhook: .*firing")
            assert "kiln.ch1" in run("thermobridge stop").stdout
            demo.send_signal(signal.SIGINT)
            assert demo.wait(PATIENCE) == 0
        finally:
            demo.kill()
            demo.wait()
    assert errors.read_text() == ""
    assert list(short_folder.iterdir()) == []


def test_it_says_how_to_get_the_missing_extra(monkeypatch, capsys):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "amqtt" else find_spec(name))
    monkeypatch.setattr(cli, "configure_logging", lambda *_: None)
    assert cli.main(["demo"]) == 1
    assert "-m pip install 'amqtt>=" in capsys.readouterr().err


def test_it_suggests_no_uaread_where_there_is_none(tmp_path, monkeypatch):
    monkeypatch.setattr(session.sys, "executable", str(tmp_path / "python"))
    monkeypatch.setenv("PATH", str(tmp_path))
    ports = session.Ports(1, 2, 3)
    text = session._introduction(Path("config.yaml"), ports, ports, "secret")
    assert "stop config.yaml\n  mosquitto_pub" in text
