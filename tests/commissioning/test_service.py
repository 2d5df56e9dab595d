"""Commands without CONFIG, and commands as root."""

import asyncio
import contextlib
import os
import pwd
from pathlib import Path

import pytest

from bridge import cli
from bridge.cli import service, stop
from bridge.cli.commissioning import stopping
from bridge.daemon.control import ControlClient
from bridge.modbus.claim import Claim
from bridge.text import fields
from tests.support.daemon import Daemon, quick_bus
from tests.support.line import SimulatedBus

RUN = 0
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "CONFIG", tmp_path / "config.yaml")
    monkeypatch.setattr(service, "STATE_DIR", tmp_path / "var")
    monkeypatch.setattr(service, "_user", lambda: pwd.struct_passwd(("thermobridge", "", 4321, 4322, "", "", "")))
    monkeypatch.setattr(service, "_systemctl", lambda *arguments: "")
    monkeypatch.setattr(fields, "credential_files", {})
    monkeypatch.setattr(os, "environ", {name: text for name, text in os.environ.items() if name != "STATE_DIRECTORY"})
    service.CONFIG.write_text("gateway: plant1\nbuses: {}\n")
    (tmp_path / "home/oven").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "home")
    Path("plant").write_text("gateway: other\n")
    Path("kiln").write_text("model: tep\n")


@pytest.fixture
def site(tmp_path):
    devices = {"kiln": {"model": "tep", "address": 1}, "oven": {"model": "tep", "address": 2}}
    with SimulatedBus(tmp_path, "tep:1", "tep:2") as bus:
        site = Daemon(tmp_path, buses={"line1": quick_bus(bus.link, devices)}, history={"enabled": False})
        for device in bus.devices.values():
            device.set("ch1.run_state", RUN)
        site.running = lambda: [number for number, device in bus.devices.items() if device.get("ch1.run_state") == RUN]
        yield site


def parsed(line):
    return cli._parser(line.split()).parse_args(line.split())


@pytest.mark.parametrize(
    ("line", "rest"),
    [
        ("status", {}),
        ("check --log-level debug", {}),
        ("stop", {"targets": ["*"]}),
        ("stop kiln", {"targets": ["kiln"]}),
        ("stop --json oven kiln/ch1", {"targets": ["oven", "kiln/ch1"]}),
        ("stop -- kiln", {"targets": ["kiln"]}),
        ("trace kiln", {"device": "kiln"}),
        ("write kiln.ch1.sv -12,5", {"point": "kiln.ch1.sv", "value": "-12,5"}),
        ("backup kiln kiln.yaml", {"device": "kiln", "file": Path("kiln.yaml")}),
        ("export --fr 2h -o all.yaml *.pv", {"points": ["*.pv"], "start": "2h"}),
        ("certs trust /tmp/client.der", {"certificate": "/tmp/client.der"}),
        ("program put kiln bisque.yaml", {"device": "kiln"}),
    ],
)
def test_config_may_be_left_out(line, rest):
    assert (rest | {"config": service.CONFIG}).items() <= vars(parsed(line)).items()


@pytest.mark.parametrize(
    "line", ["stop plant", "stop plant kiln", "stop gone.YML", "stop ./gone kiln", "status kiln", "read gone kiln"]
)
def test_a_config_that_is_named_stays_the_config(line):
    assert parsed(line).config == Path(line.split()[1])


def test_a_deleted_config_that_a_daemon_runs_stays_the_config():
    with contextlib.ExitStack() as stack:
        stack.callback(Claim("gone", "").release)
        assert parsed("stop gone").config == Path("gone")


def test_a_port_or_a_dead_link_with_a_devices_name_is_no_config():
    Path("press").symlink_to(os.devnull)
    Path("dryer").symlink_to("unplugged")
    os.mkfifo("pipe")
    assert [parsed(f"stop {word}").targets for word in ("press", "dryer", "pipe")] == [["press"], ["dryer"], ["*"]]


def test_the_current_folder_may_have_been_deleted(capsys):
    os.chdir("oven")
    os.rmdir("../oven")
    assert parsed("stop kiln").targets == ["kiln"]
    with pytest.raises(SystemExit):
        parsed("stop plant.yaml")
    assert "the current folder no longer exists" in capsys.readouterr().err


def test_without_a_service_config_is_required(capsys):
    service.CONFIG.unlink()
    assert parsed("stop kiln").config == Path("kiln")
    with pytest.raises(SystemExit):
        parsed("stop")
    assert f"there is no {service.CONFIG}" in capsys.readouterr().err


def test_a_mistyped_config_stops_nothing_and_a_stop_needs_no_secret(run, site):
    site.config["mqtt"] = {"url": "mqtt://127.0.0.1:1", "username": "a", "password_env": "ONLY_THE_SERVICE_HAS_IT"}
    site.write_config()
    for mistyped in ("plnt", "kiln.yaml", "kiln.yam", "configs/plant", ""):
        assert run("stop", mistyped, "oven")[0] == 2
    assert "did you mean kiln?" in run("stop", "klin")[2]
    assert site.running() == [1, 2]
    assert run("stop", "kiln")[::2] == (0, f"thermobridge: stopping loops of {service.CONFIG}\n")
    assert site.running() == [2]
    assert (run("stop")[0], site.running()) == (0, [])


def test_the_services_daemon_is_reached_after_its_config_has_gone(run, site):
    with site:
        assert "nothing has changed" in run("reload")[1]
        service.CONFIG.unlink()
        assert "gateway plant1" in run("status")[1]
        assert (run("stop", "oven")[0], site.running()) == (0, [1])


def test_a_stop_without_a_daemon_or_a_valid_config_says_that_nothing_was_stopped(run):
    service.CONFIG.write_text("gateway: plant1\nbuses: [")
    code, _, error = run("stop")
    assert (code, error.startswith("thermobridge: nothing was stopped"), f"{service.CONFIG}:2" in error) == (
        2,
        True,
        True,
    )


def test_a_stop_outlasts_a_daemon_that_comes_and_one_that_dies(run, site, monkeypatch):
    async def not_yet(*_):
        await asyncio.sleep(0.02)

    async def die(client, targets, real=ControlClient.stop):
        site.kill()
        return await real(client, targets)

    with site:
        with monkeypatch.context() as starting:
            starting.setattr(stop, "find_running", not_yet)
            starting.setattr(stopping, "find_master", not_yet)
            starting.setattr(stop, "_PATIENCE", 0.01)
            code, _, error = run("stop", "oven")
            assert (code, site.running(), "nothing is stopped yet" in error) == (0, [1], True)
        monkeypatch.setattr(ControlClient, "stop", die)
        assert (run("stop")[0], site.running()) == (0, [])


@needs_root
@pytest.mark.parametrize("folder", [None, "var/plant1"])
def test_the_state_that_root_makes_before_the_first_start_is_the_services(run, site, tmp_path, folder):
    del site.config["state_dir"]
    site.config |= {"state_dir": folder} if folder else {}
    site.write_config()
    assert run("write", "kiln.ch1.sv", "90")[0] == 0
    assert (tmp_path / (folder or "var") / "state.db").exists()
    assert {path.stat().st_uid for path in (service.STATE_DIR, *service.STATE_DIR.rglob("*"))} == {4321}


@needs_root
def test_links_in_the_state_folder_hand_nothing_over():
    service.STATE_DIR.mkdir()
    (service.STATE_DIR / "soft").symlink_to(Path.cwd())
    (service.STATE_DIR / "hard").hardlink_to("plant")
    service.hand_over(service.STATE_DIR)
    assert {path.stat().st_uid for path in (Path.cwd(), *Path.cwd().iterdir())} == {0}


def test_check_sees_the_units_environment(run, monkeypatch):
    Path("secrets").write_text('# A=no\nA = a b \nB=\'it\\s\'\nC="say \\"x\\""\nD=one\\\ntwo\nMINE=unit\n')
    files = f"{Path.cwd()}/secrets (ignore_errors=no)\n/gone (ignore_errors=yes)\n"
    monkeypatch.setattr(service, "_unit_property", {"Environment": 'A=1 "E=x y"\n', "EnvironmentFiles": files}.get)
    os.environ["MINE"] = "mine"
    with service.CONFIG.open("a") as file:
        file.write("mqtt: {url: 'mqtt://127.0.0.1:1', username: a, password_env: A}\n")
    assert run("check")[0] == 0
    assert [os.environ[name] for name in (*"ABCDE", "MINE")] == [
        "a b",
        "it\\s",
        'say "x"',
        "onetwo",
        "x y",
        "mine",
    ]


@pytest.mark.parametrize(
    ("drop_in", "name", "code"),
    [
        ("LoadCredential=key:{vault}/a", "key", 0),
        (" LoadCredential = \\\n# old\n key:{vault}/a ", "key", 0),
        ("LoadCredential=keys:{vault}", "keys_a", 0),
        ("LoadCredential=key:a", "key", 0),
        ("LoadCredential=a", "a", 0),
        ("# LoadCredential=key:{vault}/a", "key", 2),
        ("LoadCredential=key:{vault}/a\nLoadCredential=", "key", 2),
    ],
)
def test_check_finds_a_credential_where_the_unit_loads_it_from(run, monkeypatch, drop_in, name, code):
    vault = Path("oven").absolute()
    (vault / "a").write_text("secret\n")
    unit = f"[Service]\nLoadCredential=key:/gone\n\n# override.conf\n[Service]\n{drop_in.format(vault=vault)}\n"
    monkeypatch.setattr(service, "_systemctl", lambda *arguments: unit if arguments == ("cat",) else "")
    monkeypatch.setattr(service, "_CREDENTIAL_STORES", ("/gone", vault))
    os.environ.pop("CREDENTIALS_DIRECTORY", None)
    with service.CONFIG.open("a") as file:
        file.write(f"mqtt: {{url: 'mqtt://127.0.0.1:1', username: a, password_file: $CREDENTIALS_DIRECTORY/{name}}}\n")
    assert run("check")[0] == code
