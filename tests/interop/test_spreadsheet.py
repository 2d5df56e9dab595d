"""LibreOffice Calc opens an export, with formulas and the detection of dates switched on."""

import json
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.daemon import THERMOBRIDGE

FIXTURE = Path(__file__).parents[1] / "fixtures/history-v1.db"
TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
ENGLISH, GERMAN = 1033, 1031


def opened(csv_file, separator, language):
    """The type, value and text of each cell of the first sample's row."""
    options = f"CSV:{ord(separator)},34,76,1,,{language},false,true,,,,,true"
    profile = f"-env:UserInstallation={(csv_file.parent / 'profile').as_uri()}"
    command = ["localc", profile, "--headless", f"--infilter={options}", "--convert-to", "fods", csv_file.name]
    subprocess.run(command, cwd=csv_file.parent, check=True, capture_output=True)
    row = list(ElementTree.parse(csv_file.with_suffix(".fods")).iter(f"{TABLE}table-row"))[1]
    assert not any(cell.get(f"{TABLE}formula") for cell in row)
    return [
        (
            cell.get(f"{OFFICE}value-type"),
            cell.get(f"{OFFICE}value") or cell.get(f"{OFFICE}date-value") or "".join(cell.itertext()).strip(),
        )
        for cell in row
    ]


@pytest.mark.parametrize(
    ("options", "separator", "language", "labels"),
    [([], ",", ENGLISH, ("=1+1", "1/2")), (["--semicolon"], ";", GERMAN, ("007", '料筒; "Süd"'))],
)
def test_numbers_are_numbers_and_labels_are_text(tmp_path, options, separator, language, labels):
    shutil.copy(FIXTURE, tmp_path / "history.db")
    oven = {"model": "gta2", "address": 1, "label": labels[0], "channels": {"ch1": {"label": labels[1]}}}
    buses = {"line1": {"port": "/dev/ttyUSB0", "devices": {"oven": oven}}}
    config, output = tmp_path / "config.yaml", tmp_path / "out.csv"
    config.write_text(json.dumps({"gateway": "plant1", "state_dir": str(tmp_path), "buses": buses}))
    subprocess.run([*THERMOBRIDGE, "export", config, "oven.ch1.pv", "--utc", "-o", output, *options], check=True)
    time, _, _, device_label, _, channel_label, _, value, unit, _ = opened(output, separator, language)
    assert (time, value, unit) == (("date", "2026-03-01T12:00:00"), ("float", "23.5"), ("string", "°C"))
    for (kind, text), label in zip((device_label, channel_label), labels, strict=True):
        assert (kind, text.removeprefix("'")) == ("string", label)
