from pathlib import Path

from tests.support.mosquitto import Mosquitto
from tests.support.mqtt_bridge import BASE, Bridge
from tests.support.waiting import wait_for

EXAMPLE = Path(__file__).parents[2] / "config" / "mosquitto.acl"
USERS = dict.fromkeys(("plant1", "reader", "operator", "homeassistant"), "secret")
SV, PV = f"{BASE}/d1/ch1/sv", f"{BASE}/d1/ch1/pv"


def test_the_example_acl_separates_readers_from_operators(tmp_path, logged):
    rules = tmp_path / "acl"
    rules.write_text(EXAMPLE.read_text() + "\npattern readwrite recorder/#\n")
    with (
        Mosquitto(tmp_path, f"acl_file {rules}", users=USERS) as broker,
        Bridge(tmp_path, broker.url, "gta2", username="plant1", password="secret") as bridge,
    ):
        reader, operator, home_assistant = (
            broker.client("#", username=name, password="secret") for name in ("reader", "operator", "homeassistant")
        )
        reader.expect(f"{BASE}/status", "online")
        reader.expect(PV, "25")
        wait_for(lambda: home_assistant.heard("homeassistant/device/+/config"))

        reader.publish(f"{SV}/set", "300")
        reader.sync()
        operator.publish(PV, "999")
        assert operator.command(SV, "150", ResponseTopic="replies/operator")["status"] == "confirmed"
        wait_for(lambda: operator.heard("replies/operator"))
        assert home_assistant.command(f"{BASE}/d1/backlight", "3")["status"] == "confirmed"

        reader.sync()
        assert [message.json["value"] for message in reader.heard(f"{SV}/result")] == [150]
        assert "999" not in [message.text for message in reader.heard(PV)]
        assert bridge.units["d1"].writes == [(0x200C, 150), (0x2124, 3)]
    assert logged("refuses") == []
