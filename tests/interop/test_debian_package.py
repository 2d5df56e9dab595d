"""The Debian package under a real systemd, under qemu for arm64, and before lintian."""

import asyncio
import functools
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from asyncua import Client

from bridge import __version__
from scripts import debian_package
from tests.interop.debian_machine import ROOTS, DebianMachine
from tests.support.daemon import quick_bus
from tests.support.line import SimulatedBus
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_port, wait_for

ROOT = Path(__file__).parents[2]
LAST_RELEASE_WITHOUT_A_PACKAGE = "c55cef6"
RUN, STOP = 0, 2  # on the wire, for a TEP
CONFIG = "/etc/thermobridge/config.yaml"
DROP_INS = "/etc/systemd/system/thermobridge.service.d"
DEVICES = {"kiln": {"model": "tep", "address": 1}, "oven": {"model": "tep", "address": 2}}
PLANT = {
    "gateway": "plant1",
    "buses": {"line1": {"port": "socket://127.0.0.1:4001", "timeout": "2s", "devices": DEVICES}},
    "web": {"listen": "127.0.0.1:8080"},
    "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840"},
}
each_python = pytest.mark.parametrize("python", debian_package.PYTHONS)
pytestmark = pytest.mark.timeout(2400)


@pytest.fixture(scope="session")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")

    @functools.cache
    def package(arch, python):
        command = [sys.executable, "-m", "scripts.debian_package", arch, python, folder]
        return Path(subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout.strip())

    return package


def next_release(package, target):
    """The same package as version 99, with a page that differs."""
    tree = target.with_suffix(".tree")
    script = f"""
        dpkg-deb --raw-extract {package} {tree}
        sed -i 's/^Version: .*/Version: 99/' {tree}/DEBIAN/control
        cd {tree}/{debian_package.LIB}/bridge
        sed -i 's/^__version__.*/__version__ = "99"/' __init__.py
        find adapters/web -name '*.css' -exec sh -c 'echo "/* next release */" >> "$1"' - {{}} ';'
        dpkg-deb --root-owner-group -Znone --build {tree} {target}
    """
    subprocess.run(["sh", "-ec", script], check=True)
    shutil.rmtree(tree)


def block(page, heading, language="sh"):
    """What the manual says to type, for root."""
    section = page.split(f"# {heading}\n")[1]
    return re.search(rf"```{language}\n(.*?)```", section, re.DOTALL)[1].replace("sudo ", "")


def manual(name):
    return (ROOT / "docs" / name).read_text()


class Gateway(DebianMachine):
    def start_controllers(self):
        """From files of their own, which no upgrade touches."""
        self.run("""
            dpkg-deb --extract /host/thermobridge_*.deb /srv/simulator
            systemd-run --unit simulator /srv/simulator/usr/bin/thermobridge simulate tep:1-2 --tcp 4001 --baud 0
            until bash -c ': < /dev/tcp/127.0.0.1/4001' 2> /dev/null; do sleep 1; done
        """)

    def unit(self, name):
        return self.run(f"systemctl show --value --property={name} thermobridge")

    def get(self, path):
        fetch = f"import urllib.request as u; print(u.urlopen('http://127.0.0.1:8080/{path}').read().decode())"
        return self.run(f'python3 -c "{fetch}"')

    def version(self):
        return json.loads(self.run("thermobridge status --json"))["version"]

    def wait_until_online(self):
        wait_for(lambda: self.run("thermobridge status").count(", online") == len(DEVICES), "the devices", 120)

    def run_states(self):
        return [self.run(f"thermobridge read {key}.ch1.run_state") for key in DEVICES]

    def first_record(self):
        return wait_for(lambda: self.run(f"thermobridge export {CONFIG} kiln.ch1.pv 2> /dev/null | sed -n 2p"), "a PV")

    def files_of_others(self):
        return self.run("find /var/lib/thermobridge ! -user thermobridge")


@pytest.fixture
def gateway(tmp_path, package, python):
    gateway = Gateway(tmp_path, python)
    shutil.copy(package("amd64", python), gateway.shared)
    with gateway:
        assert gateway.run("for name in pip pip3 gcc /bin/kill; do command -v $name || true; done") == ""
        gateway.start_controllers()
        yield gateway


@each_python
def test_install_operate_upgrade_and_remove(gateway, package, python):
    run, page = gateway.run, manual("start/install.md")
    assert "Nothing is started yet" in run("cd /host\n" + block(page, "Install"))
    assert (gateway.unit("ActiveState"), gateway.unit("UnitFileState")) == ("inactive", "disabled")
    run("dpkg --verify thermobridge; thermobridge check /usr/share/doc/thermobridge/examples/minimal.yaml")

    # Secrets that only the service is given, and port 502.
    gateway.write("/etc/thermobridge/secrets", "HOOK='http://127.0.0.1:9/hook'\n")
    gateway.write("/etc/thermobridge/credentials/mqtt-password", "secret\n")
    gateway.write("/srv/secrets/second-hook", "http://127.0.0.1:9/second\n")
    gateway.write(f"{DROP_INS}/hook.conf", "[Service]\nLoadCredential=hook:/srv/secrets/second-hook\n")
    gateway.write(f"{DROP_INS}/secrets.conf", "[Service]\nEnvironmentFile=/etc/thermobridge/secrets\n")
    gateway.write(f"{DROP_INS}/502.conf", block(manual("integrations/modbus-server.md"), "Listen on port 502", "ini"))
    run("chmod -R go= /etc/thermobridge/secrets /etc/thermobridge/credentials; systemctl daemon-reload")
    password = {"username": "plant1", "password_file": "$CREDENTIALS_DIRECTORY/mqtt-password"}
    config = PLANT | {
        "mqtt": {"url": "mqtt://127.0.0.1:1883", **password},
        "notify": [{"url_env": "HOOK"}, {"url_file": "$CREDENTIALS_DIRECTORY/hook"}],
        "modbus_server": {"listen": "127.0.0.1:502", "units": {"1": "kiln"}},
    }
    gateway.write(CONFIG, config)
    run("thermobridge write kiln.ch1.sv 90")  # root is the first to use the state folder
    assert gateway.files_of_others() == ""
    gateway.write("config.yaml", config)
    run(block(page, "Start"))
    gateway.wait_until_online()
    ask = r"exec 3<>/dev/tcp/127.0.0.1/502; printf '\0\1\0\0\0\6\1\3\0\0\0\2' >&3; head -c 9 <&3 | od -An -tx1"
    assert run(f'bash -c "{ask}"') == "00 01 00 00 00 07 01 03 04"

    run("thermobridge write kiln.ch1.run_state run; thermobridge write oven.ch1.run_state run")
    run("thermobridge stop plant.yaml kiln", status=2)
    run("thermobridge stop kiln")
    assert gateway.run_states() == ["stop", "run"]
    run("thermobridge stop")
    assert gateway.run_states() == ["stop", "stop"]
    first_record = gateway.first_record()
    assert "kiln" in run("thermobridge export kiln.ch1.pv; thermobridge certs list; thermobridge backup kiln")
    assert gateway.files_of_others() == ""

    run(f"""sed -i 's/"address": 2/&, "label": "Reloaded"/' {CONFIG}; systemctl reload thermobridge""")
    wait_for(lambda: "config reloaded" in run("journalctl -u thermobridge"), "the reload")

    # A config that root can read, and the service cannot.
    pid = gateway.unit("MainPID")
    next_release(package("amd64", python), gateway.shared / "next.deb")
    output = run(f"chmod 600 {CONFIG}; apt-get install --yes /host/next.deb")
    assert "was not restarted" in output
    assert CONFIG in output
    assert (gateway.unit("MainPID"), gateway.version()) == (pid, __version__)
    style = re.search(r'href="/?(static/[^"]+\.css[^"]*)"', gateway.get(""))[1]
    assert "next release" not in gateway.get(style)
    libraries = run(f"grep -F /usr/lib/thermobridge /proc/{pid}/maps")
    assert "(deleted)" not in libraries
    run("thermobridge stop")

    run(f"chmod 640 {CONFIG}; cp {CONFIG} before.yaml; dpkg-reconfigure thermobridge; cmp {CONFIG} before.yaml")
    assert gateway.version() == "99"
    assert "next release" in gateway.get(style.partition("?")[0])
    assert len(run("ls -d /usr/lib/thermobridge/copy-*").split()) == 1
    gateway.wait_until_online()

    run("apt-get remove --yes thermobridge; test ! -e /usr/lib/thermobridge")
    assert gateway.unit("ActiveState") == "inactive"
    run("apt-get install --yes /host/thermobridge_*.deb")
    assert gateway.version() == __version__
    run("apt-get install --yes /host/next.deb")
    assert gateway.version() == "99"
    assert gateway.first_record() == first_record
    gateway.reboot()
    assert gateway.version() == "99"

    run("systemctl stop thermobridge; dpkg-reconfigure thermobridge")
    assert gateway.unit("ActiveState") == "inactive"
    run(f"apt-get purge --yes thermobridge; cmp {CONFIG} before.yaml; test -s /var/lib/thermobridge/history.db")
    run(block(page, "Delete the data") + f"rm -r {DROP_INS}")
    assert run("find /etc /usr /var/lib /run/systemd/system -name '*thermobridge*'") == ""


def install_by_the_released_manual(gateway):
    """The machine has no network, so the host runs the line with pip, into the same folder."""
    release = gateway.shared / "release"
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, release], check=True)
    subprocess.run(["git", "checkout", "--quiet", LAST_RELEASE_WITHOUT_A_PACKAGE], cwd=release, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--constraint=constraints.txt", "--target=site", "."]
    subprocess.run([*pip, "--python-version=3.11", "--only-binary=:all:"], cwd=release, check=True)
    in_place_of_pip = """
        cp -r site/* /opt/thermobridge/lib/python3.11/site-packages
        sed '1s|.*|#!/opt/thermobridge/bin/python3|' site/bin/thermobridge > /opt/thermobridge/bin/thermobridge
        chmod 755 /opt/thermobridge/bin/thermobridge
    """
    script = block((release / "docs/install.md").read_text(), "Install").replace("venv", "venv --without-pip")
    gateway.run("cd /host/release\n" + re.sub(r".*/pip install.*", in_place_of_pip, script))
    gateway.write(CONFIG, PLANT | {"state_dir": "/var/lib/thermobridge"})
    gateway.run("systemctl enable --now thermobridge")


@pytest.mark.parametrize("python", ["3.11"])
def test_takeover_from_an_installation_by_pip(gateway):
    run, unit = gateway.run, "/etc/systemd/system/thermobridge.service"
    install_by_the_released_manual(gateway)
    first_record = gateway.first_record()
    run(f"cp {CONFIG} good.yaml; cp {unit} released.service")
    pid = gateway.unit("MainPID")

    assert "was not restarted" in run(f"echo [ >> {CONFIG}; apt-get install --yes /host/thermobridge_*.deb")
    assert run("thermobridge --version") == "thermobridge 0.1.0"
    run("/usr/bin/thermobridge stop; apt-get remove --yes thermobridge")
    assert (gateway.unit("MainPID"), gateway.unit("FragmentPath")) == (pid, unit)

    run(f"cp good.yaml {CONFIG}; sed -i 's/^RestartSec=5/RestartSec=7/' {unit}")
    output = run("apt-get install --yes /host/thermobridge_*.deb")
    assert "has taken over" in output
    assert "has changes of yours" in output
    assert (gateway.version(), gateway.unit("RestartUSec")) == (__version__, "7s")

    run(f"cp released.service {unit}; dpkg-reconfigure thermobridge; rm -r /opt/thermobridge")
    run(f"test ! -e {unit} -a ! -e /etc/sysusers.d/thermobridge.conf")
    gateway.reboot()
    assert gateway.version() == __version__
    assert gateway.unit("FragmentPath").endswith("/lib/systemd/system/thermobridge.service")
    assert gateway.first_record() == first_record


async def opcua_value(endpoint, node):
    async with Client(endpoint, timeout=60) as client:
        return await client.get_node(node).read_value()


@each_python
def test_the_arm64_package_reads_writes_and_stops(tmp_path, package, python):
    subprocess.run(["dpkg-deb", "--extract", package("arm64", python), tmp_path / "tree"], check=True)
    root, endpoint = ROOTS / f"arm64-{python}", f"opc.tcp://127.0.0.1:{free_port()}"
    # A Raspberry Pi's core. qemu's own signs every pointer for Debian 13, which makes Python seven times slower.
    arm_python = ["qemu-aarch64-static", "-cpu", "cortex-a53", "-L", root, root / f"usr/bin/python{python}", "-IS"]
    thermobridge = [*arm_python, tmp_path / "tree/usr/bin/thermobridge"]
    # Every compiled library loads, also those that the daemon below has no use for.
    lib = tmp_path / "tree" / debian_package.LIB
    modules = [str(path.relative_to(lib)).partition(".")[0].replace("/", ".") for path in lib.rglob("*.so")]
    imports = f"import sys; sys.path.append('{lib}'); import apprise, {', '.join(modules)}"
    subprocess.run([*arm_python, "-c", imports], check=True)

    devices = DEVICES | {"kiln": {"model": "gta2", "address": 1}}  # its SV can always be read back
    with SimulatedBus(tmp_path, "gta2:1", "tep:2") as bus, Mosquitto(tmp_path) as broker:
        config = {
            "gateway": "plant1",
            "state_dir": "state",
            "buses": {"line1": quick_bus(bus.link, devices, timeout="5s")},
            "mqtt": {"url": broker.url},
            "sparkplug": {"group": "works"},
            "opcua": {"endpoint": endpoint},
            "web": {"listen": f"127.0.0.1:{free_port()}"},
        }
        (tmp_path / "config.yaml").write_text(json.dumps(config))
        client, base = broker.client("#"), "thermobridge/plant1"
        log = tmp_path / "daemon.log"
        command = [*thermobridge, "run", "config.yaml"]
        with log.open("w") as file, subprocess.Popen(command, cwd=tmp_path, stdout=file, stderr=file) as daemon:
            try:
                wait_for(lambda: "] ready " in log.read_text() or daemon.poll() is not None, "the daemon", 600)
                assert daemon.poll() is None, log.read_text()
                wait_for(lambda: client.heard(f"{base}/kiln/ch1/pv"), "a PV")
                client.expect(f"{base}/status", "online")
                assert client.command(f"{base}/kiln/ch1/sv", "123")["status"] == "confirmed"
                assert bus.devices[1].get("ch1.sv") in (123, 1230)
                assert asyncio.run(opcua_value(endpoint, "ns=2;s=kiln.ch1.sv")) == 123
                bus.devices[2].set("ch1.run_state", RUN)
                subprocess.run([*thermobridge, "stop", "config.yaml", "oven"], cwd=tmp_path, check=True)
                assert bus.devices[2].get("ch1.run_state") == STOP
                daemon.terminate()
                assert daemon.wait(60) == 0
            finally:
                daemon.kill()


@pytest.mark.parametrize(("arch", "python"), [("amd64", "3.11"), ("arm64", "3.13")])
def test_lintian_finds_no_fault(package, arch, python):
    command = ["lintian", "--fail-on", "error,warning", package(arch, python)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
