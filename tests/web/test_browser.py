"""The page in headless Chromium. One visit covers all, because starting the browser is the dear part."""

import shutil

import pytest
from playwright.async_api import async_playwright, expect

from bridge.devices import Program, Quality, Segment
from bridge.plant import Transaction
from tests.support.bare_plant import add_device, show
from tests.support.waiting import PATIENCE

LABEL = "<img src=x onerror=alert(1)> 料筒 & <b>co</b>"
OFFLINE_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]


@pytest.fixture
async def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need chromium on PATH; `make test` installs it"
    expect.set_options(timeout=PATIENCE * 1000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=OFFLINE_FLAGS)
        page = await browser.new_page()
        faults = []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        yield page
        await browser.close()
    assert faults == []


async def test_an_operator_s_visit(site, page):
    kiln = add_device(site.plant, "kiln", "tep", label=LABEL, channels={"ch1": {"label": LABEL}})
    show(site.plant, site.oven, {"ch1.pv": 148.5, "ch1.sv": 150.0, "ch1.mv": 42.0, "ch1.run_state": "run"})
    program = Program((Segment(200, 10, 20), Segment(600, 30, "stop")))
    firing = {"program": program, "mode": "program", "run_state": "run", "segment": 2, "ramp_remaining": 12}
    show(site.plant, kiln, {f"ch1.{k}": v for k, v in {**firing, "soak_remaining": 0, "pv": 431.0}.items()})
    site.plant.notify(Transaction("line1", "oven", "poll", "timeout", None, 0.5))
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    await page.goto(site.url)
    await shows_the_plant(page)
    await follows_changes(site, page, kiln)
    await draws_the_trend(page)
    await fits_240_controllers_on_a_phone(site, page)
    await says_when_it_has_lost_the_daemon(site, page)
    assert all(url.startswith(site.url) for url in requests)


def first_loop(page, key="oven"):
    return page.locator(f'[data-device="{key}"] [data-channel="ch1"]')


async def shows_the_plant(page):
    await expect(first_loop(page).locator(".state, span.pv, span.sv, .mv")).to_have_text(
        ["Running", "148.5", "150.0", "42 %"]
    )
    await expect(page.locator("#no-alarms")).to_have_text("No active alarms")
    await expect(page.locator("figcaption:visible")).to_contain_text("Segment 2: ramp to 600.0 °C, 12 min left")
    await expect(page.locator(".curve .position")).to_be_visible()
    await expect(page.locator(".line .figures")).to_contain_text("1 error")
    await expect(page.locator('[data-device="kiln"] h3')).to_have_text(LABEL)


async def follows_changes(site, page, kiln):
    show(site.plant, site.oven, {"ch1.pv": Quality.OVER_RANGE, "ch1.sensor_fault": True})
    show(site.plant, kiln, {"ch1.alarm": True})
    await expect(page.locator("#alarms .place")).to_have_text([f"{LABEL} · {LABEL}", "oven · ch1"])
    await expect(first_loop(page).locator(".state, span.pv")).to_have_text(["Over range", "—"])
    await expect(page.locator("main img, main b")).to_have_count(0)


async def draws_the_trend(page):
    """The good PV was gone before the chart opened, so only history can have it."""
    await first_loop(page).click()
    await expect(page.locator('#detail-chart path.pv[d^="M"]')).to_be_attached()
    await page.keyboard.press("Escape")


async def fits_240_controllers_on_a_phone(site, page):
    await page.set_viewport_size({"width": 360, "height": 740})
    for number in range(238):
        device = add_device(site.plant, f"unit{number}", line=f"line{number // 30 + 1}")
        show(site.plant, device, {"ch1.pv": float(number)})
    await expect(page.locator("#online-count")).to_have_text("240 of 240 online")
    assert await page.locator("html").evaluate("root => root.scrollWidth <= root.clientWidth")
    await page.get_by_label("Filter").fill("UNIT237 line8")
    await expect(page.locator(".card:not([hidden])")).to_have_count(1)
    await expect(first_loop(page, "unit237").locator("span.pv")).to_have_text("237.0")
    await expect(page.locator("#alarms li")).to_have_count(2)
    await page.get_by_label("Filter").fill("")
    await page.get_by_role("button", name="Needs attention").click()
    await expect(page.locator(".card:not([hidden])")).to_have_count(2)


async def says_when_it_has_lost_the_daemon(site, page):
    await site.web.stop()
    await expect(page.locator("#lost")).to_contain_text("No connection to the gateway")
    await expect(first_loop(page).locator("span.sv")).to_have_css("text-decoration-line", "line-through")
    show(site.plant, site.oven, {"ch1.sv": 175.0})
    await site.start_web()
    await expect(page.locator("#lost")).to_be_hidden()
    await expect(first_loop(page).locator("span.sv")).to_have_text("175.0")
