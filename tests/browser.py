"""A pytest plugin that gives tests a headless Chromium."""

import os

import pytest

from book import chromium

SCREENS = [(width, scheme) for width in (360, 390, 1280) for scheme in ("light", "dark")]


@pytest.fixture(scope="session")
def browser():
    """Playwright's ``Browser``. Without one the test is skipped, or fails where one is required."""
    path = chromium.find()
    if path is None:
        stop = pytest.fail if os.environ.get("EPIMODELS_REQUIRE_BROWSER") else pytest.skip
        stop(f"There is no browser. {chromium.ADVICE}")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path)
        yield launched
        launched.close()
