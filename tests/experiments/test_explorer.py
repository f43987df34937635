import os
import re
import shutil
import socket
import sys

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.helpers import started, wait_until

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.mark.skipif(not (BROWSER or os.environ.get("CI")), reason="needs Chromium on the PATH")
@pytest.mark.slow
@pytest.mark.system
def test_the_explorer_in_a_browser(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"http://127.0.0.1:{port}"
    # If a browser file were not packaged, Solara would fetch it: keep that on this machine too.
    environment = os.environ | {"SOLARA_ASSETS_CDN": f"{address}/static/absent/"}
    command = [sys.executable, "-m", "experiments", "explore", "--port", port]
    with started(command, quiet=True, env=environment) as server, sync_playwright() as playwright:

        def listening():
            sockets = psutil.Process(server.pid).net_connections()
            return {tuple(s.laddr) for s in sockets if s.status == psutil.CONN_LISTEN}

        wait_until(listening)
        assert listening() == {("127.0.0.1", port)}
        page = playwright.chromium.launch(executable_path=BROWSER).new_page(
            viewport={"width": 1500, "height": 900}
        )
        page.route(lambda url: not url.startswith(address), lambda route: route.abort())
        page.goto(address)

        def shows(pattern):
            expect(page.get_by_text(re.compile(pattern)).first).to_be_visible(timeout=60_000)

        shows(r"Year 0: 240 people in the bridge, close up")
        shows(r"commercial \(the sliders\): 1.5 partners for 1 year")
        expect(page.locator("img.widget-image")).to_have_count(2, timeout=60_000)
        page.get_by_role("button", name="Step").click()
        shows("Year 1: ")
        page.locator(".v-select").click()
        page.get_by_role("option", name="voulgarelis-constant").click()
        page.locator(".v-input__slider", has_text="Partners").locator(".v-slider").click()
        page.get_by_role("button", name="Reset").click()
        shows(r"Year 0: \d+ people in voulgarelis-constant")
        shows(r"commercial \(the sliders\): 2\.5 partners")
        expect(page.locator("img.widget-image")).to_have_count(2, timeout=60_000)
        page.get_by_role("button", name="Step").click()
        shows("Year 1: ")
        page.screenshot(path=tmp_path / "explorer.png")
