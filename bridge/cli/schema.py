"""thermobridge schema"""

import argparse
import json

from bridge.config.schema import json_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it beside the config, and start that with: # yaml-language-server: $schema=FILE"


def run(args: argparse.Namespace) -> int:
    print(json.dumps(json_schema(), indent=2))
    return 0
