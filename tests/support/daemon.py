"""The daemon as a process."""

import json
import signal
import subprocess
import sys
from pathlib import Path

from ruamel.yaml import YAML

from tests.support.waiting import wait_for

THERMOBRIDGE = [sys.executable, "-m", "bridge"]


def quick_bus(port, devices, **settings):
    """A bus section that runs faster than real controllers allow."""
    return {"port": str(port), "min_cycle": "10ms", "timeout": "1s", "devices": devices, **settings}


class Daemon:
    """`with Daemon(tmp_path, buses=..., mqtt=...) as daemon:` runs it until the block ends."""

    def __init__(self, folder, env=None, log_level="info", **sections):
        self.folder = Path(folder)
        self.config_path = self.folder / "config.yaml"
        self.log_path = self.folder / "daemon.log"
        self.config = {"gateway": "plant1", "state_dir": str(self.folder / "state"), **sections}
        self.env = env
        self.log_level = log_level
        self.process = None
        self.write_config()

    def write_config(self):
        YAML().dump(self.config, self.config_path)

    def start(self):
        starts = len(self.records("ready"))
        command = [*THERMOBRIDGE, "run", str(self.config_path), "--log-format", "json", "--log-level", self.log_level]
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=self.env)
        try:
            wait_for(lambda: len(self.records("ready")) > starts or self.process.poll() is not None, "the daemon")
            assert self.process.poll() is None, self.log_path.read_text()
        except BaseException:
            self.kill()
            raise
        return self

    def reload(self):
        self.write_config()
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(20)
        finally:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def records(self, event=None):
        """The log's whole JSON lines so far: all, or those of one event."""
        lines = self.log_path.read_text().split("\n")[:-1] if self.log_path.exists() else []
        records = [json.loads(line) for line in lines if line.startswith("{")]
        return [record for record in records if event in (None, record["event"])]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
