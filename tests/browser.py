"""Open a report from disk in headless Chromium."""

import base64
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
)


@contextmanager
def open_page(path, width=1200, height=900):
    """Yield a Selenium driver that shows the file. Skips the test where Chromium is absent."""
    webdriver = pytest.importorskip("selenium.webdriver", reason="selenium is not installed")
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    chromedriver = shutil.which("chromedriver")
    if not browser or not chromedriver:
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        for flag in (*FLAGS, f"--user-data-dir={profile}", f"--window-size={width},{height}"):
            options.add_argument(flag)
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            options.add_argument("--no-sandbox")  # Chromium will not start as root without it
        with webdriver.Chrome(options, webdriver.ChromeService(chromedriver)) as driver:
            driver.get(Path(path).resolve().as_uri())
            yield driver


def page_faults(driver):
    """Return console errors, references to other files, and any sideways overflow."""
    faults = [entry["message"] for entry in driver.get_log("browser") if entry["level"] != "INFO"]
    faults += driver.execute_script(
        """return [...document.querySelectorAll("[src], [href]")]
            .map((element) => element.getAttribute("src") ?? element.getAttribute("href"))
            .filter((address) => !/^(#|data:)/.test(address))"""
    )
    # A phone widens its window to fit the page, so the page's own box is the measure.
    root = "document.documentElement"
    if driver.execute_script(f"return {root}.scrollWidth > {root}.clientWidth"):
        faults.append("the page is wider than the window")
    return faults


def act_as_phone(driver, width=360, height=740):
    """A window cannot be made this narrow, so the device is emulated, with its touch screen."""
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})


def tap(driver, element):
    middle = driver.execute_script(
        """arguments[0].scrollIntoView({block: "center"});
        const box = arguments[0].getBoundingClientRect();
        return {x: box.x + box.width / 2, y: box.y + box.height / 2}""",
        element,
    )
    for kind, points in (("touchStart", [middle]), ("touchEnd", [])):
        driver.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


def printed_pages(driver, path="printed.pdf"):
    """Print to an A4 PDF, and return the text of each page."""
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on PATH")
    printed = driver.execute_cdp_cmd("Page.printToPDF", {"paperWidth": 8.27, "paperHeight": 11.69})
    Path(path).write_bytes(base64.b64decode(printed["data"]))
    text = subprocess.check_output(["pdftotext", "-layout", path, "-"], text=True)
    return text.split("\f")[:-1]


def save_screenshot(driver, path):
    """Save the whole page as a PNG, to look at."""
    height = driver.execute_script("return document.documentElement.scrollHeight")
    driver.set_window_size(driver.get_window_size()["width"], min(height + 200, 16000))
    driver.save_screenshot(str(path))
