"""The notebooks in real JupyterLab, under headless Chromium. Screenshots go to output/."""

import base64
import io
import json
import os
import platform
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from PIL import Image, ImageColor
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

from lrfhss_core.report.explorer import BUSY

RECORD_TEXTS = """window.texts = [];
    const note = () => window.texts.push(arguments[0].innerText.trim());
    new MutationObserver(note).observe(arguments[0], {childList: true, subtree: true})"""
# Timed in the page, since the driver's own round trips take longer than a redraw.
RECORD_TIMES = """const moved = () => window.moved = performance.now();
    for (const move of ['mouseup', 'change']) addEventListener(move, moved, true);
    arguments[0].addEventListener('load', () => window.waited = (performance.now() - window.moved) / 1000)"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def address(folder, root):
    settings = {f"JUPYTER{name}_DIR": str(folder / name) for name in ("_RUNTIME", "_CONFIG", "_DATA", "LAB_WORKSPACES")}
    settings |= {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    settings |= {"JUPYTER_TOKEN": secrets.token_hex(), "JUPYTER_CONFIG_PATH": str(root / ".jupyter")}
    options = ["--no-browser", "--ip=127.0.0.1", "--allow-root", "--expose-app-in-browser", "--LabApp.news_url=None"]
    options += [
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    with subprocess.Popen([sys.executable, "-m", "jupyterlab", *options], cwd=folder, env=os.environ | settings) as lab:
        try:
            (described,) = WebDriverWait(folder, 120).until(lambda _: list(folder.glob("_RUNTIME/jpserver-*.json")))
            server = json.loads(WebDriverWait(described, 10).until(Path.read_text))
            yield f"{server['url']}lab/tree/{{}}?reset&token={server['token']}"
        finally:
            lab.terminate()


def until(browser, condition):
    return WebDriverWait(browser, 300, 0.1, [StaleElementReferenceException]).until(lambda _: condition())


def lab_command(browser, name):
    browser.execute_script("window.jupyterapp.commands.execute(arguments[0])", name)


def open_notebook(browser, address):
    browser.get(address)
    ready = "return window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
    until(browser, lambda: browser.execute_script(ready))


def run_all(browser, address):
    open_notebook(browser, address)
    lab_command(browser, "notebook:run-all-cells")


def run_cell(browser, cell_id, old="", new=""):
    """Replace some text in a cell, run it once the cells before it have finished, and give its outputs."""
    script = """const [id, old, replacement, done] = arguments;
        const notebook = window.jupyterapp.shell.currentWidget.content;
        notebook.activeCellIndex = notebook.widgets.findIndex(cell => cell.model.id === id);
        const cell = notebook.activeCell.model;
        cell.sharedModel.setSource(cell.sharedModel.getSource().replace(old, replacement));
        window.jupyterapp.commands.execute('notebook:run-cell')
            .then(() => notebook.scrollToItem(notebook.activeCellIndex, 'start'))
            .then(() => done(cell.outputs.toJSON()))"""
    browser.set_script_timeout(300)
    return browser.execute_async_script(script, cell_id, old, new)


def has_colour(output, colour):
    picture = Image.open(io.BytesIO(base64.b64decode(output["data"]["image/png"]))).convert("RGB")
    return ImageColor.getrgb(colour) in {each for _, each in picture.getcolors(2**24)}


def output_texts(browser):
    """The text of every output, also in the cells that are out of sight."""
    script = """return [...window.jupyterapp.shell.currentWidget.model.cells]
        .flatMap(cell => cell.outputs?.toJSON() ?? [])
        .map(output => String(output.data?.['text/plain'] ?? output.text))"""
    return browser.execute_script(script)


def drag(browser, handle, pixels):
    return ActionChains(browser, duration=0).drag_and_drop_by_offset(handle, pixels, 0).perform


def screenshot(browser, root, name):
    (root / "output").mkdir(exist_ok=True)
    browser.save_screenshot(root / "output" / name)


def test_the_planner_shows_its_progress_and_the_explorer_redraws(browser, address, folder, root):
    shutil.copy(root / "notebooks/10_plan_a_network.ipynb", saved := folder / "plan.ipynb")
    run_all(browser, address.format(saved.name))
    until(browser, lambda: any("options:" in text for text in output_texts(browser)))
    until(browser, lambda: any(text.startswith("VBox") for text in output_texts(browser)))
    image = until(browser, lambda: browser.find_elements(By.CSS_SELECTOR, "img.widget-image"))[0]
    status = browser.find_element(By.CSS_SELECTOR, ".widget-vbox > .widget-html")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", status)
    until(browser, lambda: "are packets" in status.text and image.get_attribute("src"))
    browser.execute_script(RECORD_TEXTS, status)
    browser.execute_script(RECORD_TIMES, image)

    def success_after(move):
        said = status.text
        browser.execute_script("window.waited = null")
        move()
        waited_s = until(browser, lambda: browser.execute_script("return window.waited"))
        until(browser, lambda: status.text not in (said, BUSY))
        print(f"redrawn in {waited_s:.2f} s: {status.text}")
        return float(status.text.split(": ")[1].split("%")[0])

    family, rate, *_ = map(Select, browser.find_elements(By.CSS_SELECTOR, ".widget-dropdown select"))
    nodes, _, power, _ = browser.find_elements(By.CSS_SELECTOR, ".noUi-handle")
    early_decode = browser.find_element(By.CSS_SELECTOR, ".widget-checkbox input")
    crowded = success_after(drag(browser, nodes, 70))
    assert crowded < 85
    assert BUSY in browser.execute_script("return window.texts")
    assert success_after(early_decode.click) < crowded
    screenshot(browser, root, "explorer.png")
    success_after(lambda: family.select_by_visible_text("li-fan-2l"))
    success_after(lambda: rate.select_by_visible_text("DR11"))
    assert "li-fan-2l, DR11" in status.text
    assert success_after(drag(browser, power, -120)) < 5

    lab_command(browser, "docmanager:save")
    until(browser, lambda: "widget-view" in saved.read_text() and saved.read_text().endswith("}\n"))
    assert "to go" not in saved.read_text()


def test_opening_a_notebook_changes_nothing_and_its_glossary_opens_rendered(browser, address, folder, root):
    shutil.copytree(root / "docs", folder / "docs")
    (folder / "notebooks").mkdir()
    stored = (root / "notebooks/15_your_own_idea.ipynb").read_text("utf-8")
    stored = stored.replace(json.loads(stored)["metadata"]["language_info"]["version"], platform.python_version())
    saved = folder / "notebooks/opened.ipynb"
    saved.write_text(stored, "utf-8")
    open_notebook(browser, address.format("notebooks/opened.ipynb"))
    browser.execute_async_script("window.jupyterapp.shell.currentWidget.context.save().then(arguments[0])")
    assert saved.read_text("utf-8") == stored

    until(browser, lambda: browser.find_elements(By.LINK_TEXT, "glossary"))[0].click()
    until(browser, lambda: browser.find_elements(By.CSS_SELECTOR, ".jp-MarkdownViewer h1"))


def test_a_reader_changes_a_palette_and_renames_a_format(browser, address, folder, root):
    notebook = nbformat.read(root / "notebooks/15_your_own_idea.ipynb", 4)
    notebook.cells[1].source += "\nruns = 2\nduration_s = 10\nnodes = [20000, 55000]"
    nbformat.write(notebook, folder / "idea.ipynb")
    run_all(browser, address.format("idea.ipynb"))

    (before,) = run_cell(browser, "headers-figure")
    (after,) = run_cell(browser, "headers-figure", "markers=True", "markers=True, palette='Set2'")
    assert [has_colour(before, "#332288"), has_colour(before, "#66c2a5")] == [True, False]
    assert [has_colour(after, "#332288"), has_colour(after, "#66c2a5")] == [False, True]
    screenshot(browser, root, "palette.png")

    run_cell(browser, "formats", '"2 of 4"', '"mine"')
    run_cell(browser, "cell-14")
    digest, claims = (output["data"]["text/plain"] for output in run_cell(browser, "cell-26"))
    assert (claims.count('"mine"'), claims.count('"2 of 4"')) == (2, 0)
    active = until(browser, lambda: browser.find_elements(By.CSS_SELECTOR, ".jp-Cell.jp-mod-active table"))[0]
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", active)
    assert digest.startswith("claims15_your_own_idea: numbers")
    assert digest not in browser.find_element(By.CSS_SELECTOR, ".jp-Cell.jp-mod-active").text
    screenshot(browser, root, "claims.png")


def test_a_long_sweep_shows_a_bar_that_an_interrupt_wipes(browser, address, folder, root):
    source = "import lrfhss_core as lr\nlr.sweep(lr.Scenario(nodes=10**6, clock=lr.Airtime()), lr.Gateway(), runs=5000)"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)], metadata={"kernelspec": kernel})
    nbformat.write(notebook, saved := folder / "long.ipynb")
    run_all(browser, address.format(saved.name))
    until(browser, lambda: "to go" in browser.find_element(By.CSS_SELECTOR, ".jp-OutputArea").text)
    screenshot(browser, root, "progress.png")
    lab_command(browser, "notebook:interrupt-kernel")
    until(browser, lambda: "KeyboardInterrupt" in browser.find_element(By.CSS_SELECTOR, ".jp-OutputArea").text)
    lab_command(browser, "docmanager:save")
    until(browser, lambda: "KeyboardInterrupt" in saved.read_text())
    assert "to go" not in saved.read_text()
