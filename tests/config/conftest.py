import pytest

from bridge.config import load_config
from bridge.errors import UsageError

CLEAN = """\
gateway: plant1
buses:
  line1:
    port: /dev/ttyUSB0
    baud: 9600
    parity: none
    min_cycle: 250ms
    echo: true
    devices:
      oven:
        model: gta2
        address: 10
        access: operate
        channels:
          ch1:
            label: Düse 模头
            sv_max: 320.5
          ch2: {enabled: false}
history:
  max_size: 500MB
"""


class ConfigFile:
    clean = CLEAN

    def __init__(self, folder):
        self.path = folder / "config.yaml"

    def edited(self, old, new):
        assert CLEAN.count(old) == 1
        return CLEAN.replace(old, new)

    def load(self, content=CLEAN, **options):
        self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(self.path, **options)

    def problems(self, content):
        """Each as `line: key: message`."""
        with pytest.raises(UsageError) as caught:
            self.load(content)
        lines = [line.strip() for line in str(caught.value).splitlines()]
        assert all(line.startswith(str(self.path)) for line in lines)
        return [line.removeprefix(str(self.path)).lstrip(": ") for line in lines[len(lines) > 1 :]]


@pytest.fixture
def file(tmp_path):
    return ConfigFile(tmp_path)
