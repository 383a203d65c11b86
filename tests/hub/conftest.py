import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    """A page in the system's Chromium. `page.problems` gathers errors and foreign requests."""
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        pytest.skip("needs Chromium on the PATH: `sudo apt install chromium`, or `dnf` likewise")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        problems = page.problems = []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda entry: entry.type == "error" and problems.append(entry.text))
        page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or problems.append(r))
        yield page
        browser.close()
