"""Helpers that open a report in the browsers on the PATH, and read its gene table."""

import shutil
from contextlib import contextmanager

import pandas as pd

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
#: These flags keep Chromium itself from using the network, for updates and the like.
_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)


@contextmanager
def opened(browser, path, width=1280, height=800):
    """Yield the loaded page, and then fail if it logged anything or requested another file."""
    context = browser.new_context(viewport={"width": width, "height": height}, offline=True)
    page, problems = context.new_page(), []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(path.as_uri())
        page.wait_for_selector("#browser")
        yield page
    finally:
        context.close()
    assert problems == []
    files = {url.partition("#")[0] for url in requests if not url.startswith(("data:", "blob:"))}
    assert files == {path.as_uri()}


@contextmanager
def firefox(folder):
    """Yield a Firefox without a network, which saves its downloads in the folder."""
    from marionette_driver.marionette import Marionette

    preferences = {
        "browser.download.folderList": 2,
        "browser.download.dir": str(folder),
        "network.dns.disabled": True,
    }
    options = {"workspace": str(folder), "gecko_log": str(folder / "log"), "prefs": preferences}
    browser = Marionette(bin=FIREFOX, headless=True, port=0, **options)
    try:
        browser.start_session()
        yield browser
    finally:
        browser.instance.close(clean=True)
        browser.cleanup()


def listed(page):
    return page.locator("#gene-table tbody button").all_text_contents()


def chosen(page):
    return page.text_content("#forest h3")


def sort_by(page, title):
    page.locator("#gene-table thead").get_by_text(title, exact=True).click()


def saved(page, button):
    """Click the button, and return the name and the path of the file that it saves."""
    with page.expect_download() as download:
        button.click()
    return download.value.suggested_filename, download.value.path()


def exported(page):
    _, path = saved(page, page.locator("#export"))
    options = {"keep_default_na": False, "na_values": [""], "dtype": {"gene": str}}
    return pd.read_csv(path, **options).set_index("gene")
