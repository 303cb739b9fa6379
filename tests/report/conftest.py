import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    """Chromium with no WebGL. Its pages are to be opened with `offline=True`."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-3d-apis"])


@pytest.fixture
def visit(browser):
    """Opens a report with no network, and fails the test if it asks for anything or complains."""
    pages = []
    complaints = []

    def open_report(path, width=1280, **options):
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
        pages.append(page)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda message: complaints.append(str(message)))
        address = path.as_uri()
        page.on("request", lambda asked: asked.url == address or complaints.append(asked.url))
        page.goto(address)
        if options.get("java_script_enabled", True):
            page.wait_for_selector("#explorer[data-ready]")
        return page

    yield open_report
    for page in pages:
        page.close()
    assert not complaints
