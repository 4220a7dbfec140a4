"""The explorers in real JupyterLab. Screenshots go to runs/screenshots/."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest

from wqlab._commands.cli import main

pytestmark = pytest.mark.browser
SCREENSHOTS = Path(__file__).parents[1] / "runs" / "screenshots"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder, token = tmp_path_factory.mktemp("study"), secrets.token_hex()
    main(["init", str(folder)])
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    flags = [
        "--no-browser",
        "--ip=127.0.0.1",
        f"--port={port}",
        f"--IdentityProvider.token={token}",
        "--expose-app-in-browser",
    ]
    flags += [
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    flags += ["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    own = {name: str(folder / ".jupyter" / name) for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR")}
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *flags], cwd=folder, env=os.environ | own, stderr=subprocess.DEVNULL
    ) as server:
        try:
            for _ in range(300):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            yield folder, f"http://127.0.0.1:{port}/lab/tree/{{}}?reset&token={token}"
        finally:
            server.terminate()


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    if not (chromium := os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.fail("Install Chromium, or name it in the CHROMIUM variable.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_page(viewport={"width": 1500, "height": 1000})
        browser.close()


@pytest.mark.parametrize(
    ("study", "quick", "values"),
    [
        ("monitoring", "", ["5", "4", "2"]),
        ("sensors", "", ["2", "9", "7"]),
        ("dilution", "method, fresh_scenarios = 'global', 5", ["62", "57", "61"]),
        ("allocation", "", ["18", "30", "25"]),
    ],
)
def test_an_explorer_follows_its_slider(lab, page, study, quick, values):
    from playwright.sync_api import expect

    folder, address = lab
    name = f"notebooks/your_data/{study}.ipynb"
    notebook = nbformat.read(folder / name, 4)
    notebook.cells[1].source += f"\n{quick}"
    nbformat.write(notebook, folder / name)
    page.goto(address.format(name))
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'", timeout=90_000
    )
    assert page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')") is not False
    page.evaluate("{ const n = jupyterapp.shell.currentWidget.content; n.scrollToItem(n.widgets.length - 1, 'start') }")

    picture, readout = page.locator("img.widget-image"), page.locator(".widget-readout").first
    expect(picture).to_be_visible(timeout=120_000)
    for value in values:
        before, started = picture.get_attribute("src"), time.perf_counter()
        readout.fill(value)
        readout.press("Enter")
        expect(picture).not_to_have_attribute("src", before, timeout=60_000)
        print(f"{study} redrew in {time.perf_counter() - started:.1f} s")
    assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") == 1000
    assert "⚠" not in page.locator(".widget-html-content").inner_text()
    picture.scroll_into_view_if_needed()
    page.screenshot(path=SCREENSHOTS / f"{study}.png")
