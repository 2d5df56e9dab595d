"""Files that differ from the clean one and mean the same."""

import codecs
import json

import jsonschema
import pytest
from ruamel.yaml import YAML

from bridge.config import BusConfig, Config, MqttConfig, OpcUaConfig, WebConfig
from bridge.config.schema import json_schema

SCHEMA = jsonschema.Draft202012Validator(json_schema())
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "two boms": lambda text: codecs.BOM_UTF8 + text.encode("utf-8-sig"),
    "notepad unicode": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "markers": lambda text: f"%YAML 1.1\n---\n{text}...\n---\n",
    "dos end": lambda text: text + "\x1a",
    "json": lambda text: json.dumps(YAML(typ="safe").load(text), indent="\t"),
    "minified json": lambda text: json.dumps(YAML(typ="safe").load(text), separators=",:"),
}
SAME = {
    "model: gta2": ["GTA2", "'Gta2'"],
    "baud: 9600": ["9.6K", "9.6 k", "'9600'", "9,600", "9.600", "9600 bps", "9.6"],
    "parity: none": ["NO", "N", "None", "no"],
    "address: 10": ["'10'", "010", "'010'", "0x0A", "0X0a", "10.0", "+10"],
    "min_cycle: 250ms": ["250 ms", "0.25s", "0,25 s", ".25sec", "250MS"],
    "echo: true": ["yes", "ON", "True", "1"],
    "access: operate": ["Operate"],
    "sv_max: 320.5": ["320,5", "'320.50'", "3.205e2", "0320.5"],
    "max_size: 500MB": ["500 mb", "0.5GB", "500M", "500000000"],
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_the_way_a_file_is_saved_changes_nothing(file, save):
    assert file.load(save(file.clean)) == file.load()


@pytest.mark.parametrize("clean", SAME)
def test_a_spelling_means_the_same_and_editors_accept_it(file, clean):
    expected = file.load()
    for typed in SAME[clean]:
        text = file.edited(clean, f"{clean.split()[0]} {typed}")
        assert file.load(text) == expected, typed
        SCHEMA.validate(YAML(typ="safe").load(text))


def test_the_clean_file_has_these_values(file):
    config = file.load()
    bus = config.buses["line1"]
    oven = bus.devices["oven"]
    assert (bus.baud, bus.parity, bus.min_cycle, bus.echo, oven.address) == (9600, "none", 0.25, True, 10)
    assert (oven.channels["ch1"].label, oven.channels["ch1"].sv_max) == ("Düse 模头", 320.5)
    assert (oven.channels["ch2"].enabled, config.history.max_size) == (False, 500_000_000)
    assert (config.mqtt, config.opcua, config.web) == (None, None, None)


def test_full_width_digits_are_digits(file):
    assert file.load(file.edited("address: 10", "address: １０")) == file.load()


@pytest.mark.parametrize(
    "label", ["007", "no", "1.10", "0x0A", "2026-01-02", "1e3", "12:30", "一区：料筒", "<b>#1", "вал 5 µΩ °С"]
)
def test_a_label_stays_as_typed(file, label):
    config = file.load(file.edited("Düse 模头", label))
    assert config.buses["line1"].devices["oven"].channels["ch1"].label == label


def test_keys_stay_as_typed(file):
    config = file.load(file.edited("oven:", "010:").replace("plant1", "no"))
    assert (config.gateway, list(config.buses["line1"].devices)) == ("no", ["010"])


def test_json_escapes_make_one_character(file):
    config = file.load(file.edited("Düse 模头", json.dumps("🔥")))
    assert config.buses["line1"].devices["oven"].channels["ch1"].label == "🔥"


def test_an_empty_section_is_on_with_its_defaults(file):
    config = file.load(file.clean + "mqtt:\nopcua: {}\nweb:\n")
    assert (config.mqtt, config.opcua, config.web) == (MqttConfig(), OpcUaConfig(), WebConfig())


def test_one_value_may_stand_for_a_list(file):
    assert file.load(file.clean + "opcua: {hostnames: gw}").opcua.hostnames == ["gw"]


def test_own_keys_win_over_merged_ones(file):
    text = file.edited("oven:", "oven: &oven").replace("history:", "      kiln: {address: 2, <<: *oven}\nhistory:")
    oven, kiln = file.load(text).buses["line1"].devices.values()
    assert kiln == oven.model_copy(update={"address": 2})


def test_paths_start_from_the_config_file(file, tmp_path, monkeypatch):
    monkeypatch.chdir("/")
    monkeypatch.setenv("HOME", "/home/tech")
    config = file.load(file.edited("/dev/ttyUSB0", "./line") + "state_dir: state")
    assert (config.state_dir, config.buses["line1"].port) == (tmp_path / "state", str(tmp_path / "line"))
    assert str(file.load(file.clean + "state_dir: ~/state").state_dir) == "/home/tech/state"


def test_the_state_folder_is_systemds_or_else_xdgs(file, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", "/xdg")
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/a:/var/lib/b")
    assert str(file.load().state_dir) == "/var/lib/a"
    monkeypatch.delenv("STATE_DIRECTORY")
    assert str(file.load().state_dir) == "/xdg/thermobridge/plant1"


def test_code_gives_plain_values():
    bus = BusConfig(port="SOCKET://converter:4196/", baud=19200, timeout=2, min_cycle=0.1, echo=False)
    assert (bus.port, bus.timeout, bus.min_cycle) == ("socket://converter:4196", 2.0, 0.1)
    assert Config(gateway="g", buses={"a": bus}, mqtt=None).mqtt is None
    with pytest.raises(ValueError, match="finite"):
        BusConfig(port="/dev/x", timeout=float("nan"))
