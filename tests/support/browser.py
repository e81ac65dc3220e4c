"""Headless Chromium that can reach loopback and local files only."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextmanager
def browser_page(width=1400, height=1000, **options):
    """Yields a Playwright page. `page.blocked` lists outside URLs asked for, `page.errors` script faults."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        executable = shutil.which("chromium") or shutil.which("google-chrome")
        browser = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        try:
            context = browser.new_context(viewport={"width": width, "height": height}, **options)
            context.set_default_timeout(90_000)
            page = context.new_page()
            page.blocked, page.errors = [], []

            def block(route):
                page.blocked.append(route.request.url)
                route.abort()

            context.route(_is_outside, block)
            page.on("pageerror", lambda error: page.errors.append(str(error)))
            yield page
        finally:
            browser.close()


def _is_outside(url):
    parts = urlsplit(url)
    return parts.scheme not in ("file", "data", "blob") and parts.hostname not in ("127.0.0.1", "localhost")
