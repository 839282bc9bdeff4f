"""The site that `make site` has built, opened from its files in headless Chromium."""

import subprocess
import sys

from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

FETCHED = "return [...document.querySelectorAll('[src], link[href]')].map(each => each.src || each.href)"


def open_page(browser, root, page):
    """Open a page of the site. A browser that has just started can return from `get` before the page is there."""
    address = (root / "build/site" / page).as_uri()
    browser.get(address)
    loaded = "return location.href === arguments[0] && document.readyState === 'complete'"
    WebDriverWait(browser, 30).until(lambda _: browser.execute_script(loaded, address))


def test_each_notebook_has_its_captions_and_needs_no_network(browser, root):
    formulas = 0
    for notebook in root.glob("notebooks/*.ipynb"):
        open_page(browser, root, f"notebooks/{notebook.stem}.html")
        pictures = browser.find_elements(By.CSS_SELECTOR, ".cell_output img")
        captions = [each.text for each in browser.find_elements(By.CLASS_NAME, "figure-caption") if each.text]
        assert len(captions) == len(pictures) > 0
        assert [picture.get_attribute("alt").split() for picture in pictures] == [each.split() for each in captions]
        assert all(picture.get_property("naturalWidth") for picture in pictures)
        assert all(address.startswith(("file:", "data:")) for address in browser.execute_script(FETCHED))
        formulas += sum(each.size["width"] > 0 for each in browser.find_elements(By.TAG_NAME, "math"))
    assert formulas


def test_search_finds_notebooks_and_pages(browser, root):
    open_page(browser, root, "index.html")
    browser.find_element(By.NAME, "q").send_keys("Doppler\n")
    for folder in ("notebooks", "docs"):
        found = (By.CSS_SELECTOR, f"ul.search a[href^={folder}]")
        WebDriverWait(browser, 30).until(lambda _, found=found: browser.find_elements(*found))


def test_the_index_leads_to_a_page_with_the_real_signature(browser, root):
    open_page(browser, root, "docs/api.html")
    link = browser.find_element(By.CSS_SELECTOR, "table a[title='lrfhss_core.sweep']")
    link.send_keys("\n")  # a click would miss it while the page scrolls there
    signature = WebDriverWait(browser, 30).until(lambda _: browser.find_element(By.ID, "lrfhss_core.sweep"))
    assert "gateways, *, runs=10" in signature.text


def test_a_broken_link_fails_the_build(root, tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/page.md").write_text("# Page\n")
    (tmp_path / "README.md").write_text("# Top\n\n[a](docs/page.md) [b](docs/gone.md) [c](docs/page.md#nowhere)\n")
    command = [sys.executable, "-m", "sphinx", "--fail-on-warning", "--conf-dir", root / "docs", ".", "site"]
    built = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode
    assert "gone" in built.stderr
    assert "nowhere" in built.stderr
