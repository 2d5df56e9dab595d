import aiohttp
import pytest

from bridge.config import Config
from bridge.history import History
from bridge.plant import Plant
from bridge.store import StateStore
from bridge.web import WebAdapter
from tests.support.bare_plant import add_device
from tests.support.waiting import free_port


class Site:
    """The web adapter over a plant that has one GTA2 and no line task."""

    def __init__(self, folder, session):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        buses = {"line1": {"port": "/dev/ttyUSB0", "devices": {"oven": {"model": "gta2", "address": 1}}}}
        # No MQTT adapter is started: the section only makes the broker's state count.
        sections = {"web": {"listen": self.url}, "mqtt": {}, "buses": buses}
        self.config = Config.model_validate({"gateway": "plant1", "state_dir": folder, **sections})
        self.store = StateStore(folder)
        self.store.outbox.broker_problem = ""
        self.plant = Plant("plant1", self.store)
        self.oven = add_device(self.plant, "oven")
        self.history = History(self.config.history, folder, self.plant)
        self.session = session

    async def start_web(self):
        self.web = WebAdapter(self.config, self.plant, self.history, self.store)
        await self.web.start()

    async def get(self, route, status=200):
        async with self.session.get(self.url + route) as response:
            assert response.status == status
            return await (response.json() if response.content_type == "application/json" else response.text())


@pytest.fixture
async def site(tmp_path):
    async with aiohttp.ClientSession() as session:
        site = Site(tmp_path, session)
        await site.history.start()
        await site.start_web()
        yield site
        await site.web.stop()
        await site.history.stop()
        site.store.close()
