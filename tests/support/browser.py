"""Chromium, for the tests of the pages. `SCREENSHOTS=DIR pytest ...` keeps a picture of each."""

import os
import shutil
from pathlib import Path

import pytest

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PHONE = {"width": 375, "height": 600}


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, no other test could start an event loop."""
    from playwright.sync_api import expect, sync_playwright

    path = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(browser, api, put, request):
    """A page that fails its test if it logs an error or asks another host for anything."""
    page = browser.new_page(base_url=api.url, viewport={"width": 1200, "height": 800})
    page.set_default_timeout(60_000)
    faults = []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    own = (api.url, "data:", "blob:")
    page.route(lambda url: not url.startswith(own), lambda r: (faults.append(r.request), r.abort()))
    yield page
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{request.node.name}.png"), full_page=True)
    page.close()
    for status in ("queued", "running"):  # A failed test's endless job would block the others.
        api.http.delete(f"/v1/pricings?status={status}")
    assert faults == []


def figures(section):
    names, values = (section.locator(tag).all_inner_texts() for tag in ("dt", "dd"))
    return dict(zip(names, values, strict=True))


def submit(page, button, **fields):
    for name, value in fields.items():
        field = page.locator(f"#{name}")
        chosen = field.evaluate("field => field.tagName") == "SELECT"
        (field.select_option if chosen else field.fill)(value)
    with page.expect_navigation():
        page.get_by_role("button", name=button).click()
