"""Debian's Chromium, or any other on the PATH, driven by Playwright."""

import os
import shutil
from contextlib import contextmanager

import pytest

_OFFLINE = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"


@contextmanager
def chromium():
    """Without one the test is skipped; but under .ci/run, which installs one, it fails."""
    if not (path := shutil.which("chromium")):
        (pytest.fail if "JAXSEIS_NEEDS_BROWSER" in os.environ else pytest.skip)("chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[f"--{flag}" for flag in _OFFLINE.split()])
        yield browser
        browser.close()


@contextmanager
def opened(browser, path):
    """A page that must raise no error and load nothing from outside itself."""
    context = browser.new_context(viewport={"width": 1280, "height": 800}, offline=True)
    page, faults = context.new_page(), []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda x: x.url.startswith((path.as_uri(), "data:", "blob:")) or faults.append(x.url))
    page.goto(path.as_uri())
    yield page
    context.close()
    assert not faults
