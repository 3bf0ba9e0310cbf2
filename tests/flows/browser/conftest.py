"""A real browser: the system's Chromium, driven by Playwright."""

import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        # Its sandbox refuses to start as root, as in a container. It opens only our own pages.
        yield driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--no-sandbox"]
        )


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails if that has an error, or asks the network for anything."""
    pages, trouble = [], []

    def opened(path, width=1280, height=900, **options):
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        pages.append(page)
        page.on("pageerror", lambda error: trouble.append(error.stack))
        page.on("console", lambda line: line.type == "error" and trouble.append(line.text))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or trouble.append(r.url))
        page.goto(path.as_uri())
        if options.get("java_script_enabled", True):
            page.locator("body[data-ready]").wait_for()
        return page

    yield opened
    for page in pages:
        page.close()
    assert not trouble
