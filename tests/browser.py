"""A pytest plugin that gives tests a headless Chromium, or the Firefox in ``EPIMODELS_FIREFOX``."""

import os
import shutil
from pathlib import Path

import pytest

from book import chromium

SCREENS = [(width, scheme) for width in (360, 390, 1280) for scheme in ("light", "dark")]
FAULTS = (Path(__file__).parent / "book" / "faults.js").read_text(encoding="utf-8")
FIREFOX = os.environ.get("EPIMODELS_FIREFOX")


def pytest_runtest_setup(item):
    if FIREFOX and item.get_closest_marker("chromium"):
        pytest.skip("Only Chromium lets a test do this.")


def _skip_print(page, media=None, **features):
    if media == "print":
        pytest.skip("All held up to the page as it prints, which only Chromium shows to a test.")


@pytest.fixture(scope="session")
def browser():
    """Playwright's ``Browser``. Without one the test is skipped, or fails where one is required."""
    path = shutil.which(FIREFOX) if FIREFOX else chromium.find()
    if path is None:
        stop = pytest.fail if os.environ.get("EPIMODELS_REQUIRE_BROWSER") else pytest.skip
        stop(f"There is no program {FIREFOX}." if FIREFOX else f"No browser. {chromium.ADVICE}")
    from playwright.sync_api import Locator, Page, sync_playwright

    with sync_playwright() as playwright, pytest.MonkeyPatch.context() as patch:
        if FIREFOX:
            # An ordinary Firefox is driven by WebDriver BiDi, through which Playwright cannot tap.
            launched = playwright.firefox.launch(channel="moz-firefox", executable_path=path)
            patch.setattr(Locator, "tap", Locator.click)
            patch.setattr(Page, "emulate_media", _skip_print)
        else:
            launched = playwright.chromium.launch(executable_path=path)
        yield launched
        launched.close()
