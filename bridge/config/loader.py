"""From a file to a validated Config."""

from pathlib import Path

from ruamel.yaml import YAML

from bridge.config.root import Config


def load_config(path: Path) -> Config:
    return Config.model_validate(YAML(typ="safe").load(path))
