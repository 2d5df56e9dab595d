"""The package's postinst in a scratch folder, for a service that is not running. `make interop` has the rest."""

import re
import subprocess
from pathlib import Path

import pytest

POSTINST = Path(__file__).parents[2] / "debian/postinst"


@pytest.fixture
def configure(tmp_path):
    folders = "bin usr/local/bin usr/lib/thermobridge/lib var/lib/thermobridge run/systemd/system etc/thermobridge"
    for folder in (*folders.split(), "etc/systemd/system/thermobridge.service.d"):
        (tmp_path / folder).mkdir(parents=True)
    for program in ("systemctl", "systemd-sysusers", "deb-systemd-invoke", "python", "sync"):
        (tmp_path / "bin" / program).symlink_to("/bin/true")
    (tmp_path / "etc/thermobridge/config.yaml").touch()
    script = re.sub("/(usr|etc|var|run|opt)/", rf"{tmp_path}/\1/", POSTINST.read_text()).replace("@@{python}", "")
    command, env = ["sh", "-c", script, "postinst", "configure"], {"PATH": f"{tmp_path}/bin:/usr/bin:/bin"}
    return lambda: subprocess.run(command, env=env, capture_output=True, text=True, check=True).stderr


def test_it_says_that_a_service_with_a_config_is_not_running(configure):
    assert "The service is not running. To start it" in configure()


def test_the_takeover_keeps_pips_command_while_the_unit_names_it(configure, tmp_path):
    command = tmp_path / "usr/local/bin/thermobridge"
    command.symlink_to(tmp_path / "opt/thermobridge/bin/thermobridge")
    drop_in = tmp_path / "etc/systemd/system/thermobridge.service.d/override.conf"
    drop_in.write_text(f"[Service]\nExecStart=\nExecStart={command} run --log-format json\n")
    assert "the installation by pip stays in use" in configure()
    assert command.is_symlink()
    drop_in.write_text(f"[Service]\n# ExecStart={command} run\n")
    assert "has taken over" in configure()
    assert not command.is_symlink()
