"""The explorers in real JupyterLab. Screenshots go to runs/screenshots/."""

import os
import secrets
import socket
import subprocess
import sys
import time

import nbformat
import pytest

from tests.browser import SCREENSHOTS, new_page
from wqlab._commands.cli import main

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    token = secrets.token_hex()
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
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--allow-root")
    jupyter_folders = {
        name: str(folder / ".jupyter" / name)
        for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR")
    }
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *flags],
        cwd=folder,
        env=os.environ | jupyter_folders,
        stderr=subprocess.DEVNULL,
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
    with new_page(1500, 1000) as page:
        yield page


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
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'",
        timeout=90_000,
    )
    assert page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')") is not False
    page.evaluate(
        "{ const n = jupyterapp.shell.currentWidget.content; "
        "n.scrollToItem(n.widgets.length - 1, 'start') }"
    )

    picture = page.locator("img.widget-image")
    readout = page.locator(".widget-readout").first
    expect(picture).to_be_visible(timeout=120_000)
    for value in values:
        before = picture.get_attribute("src")
        started = time.perf_counter()
        readout.fill(value)
        readout.press("Enter")
        expect(picture).not_to_have_attribute("src", before, timeout=60_000)
        print(f"{study} redrew in {time.perf_counter() - started:.1f} s")
    assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") == 1000
    assert "⚠" not in page.locator(".widget-html-content").inner_text()
    picture.scroll_into_view_if_needed()
    page.screenshot(path=SCREENSHOTS / f"{study}_explorer.png")
