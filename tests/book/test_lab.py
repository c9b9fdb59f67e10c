"""A notebook of the book in a real JupyterLab, from its stored outputs."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from book import kernel
from book.contents import ROOT


@pytest.fixture
def lab(tmp_path):
    """The address of a trusted docs/figures.ipynb, on a server that keeps to its own folder."""
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    own = dict.fromkeys(folders, str(tmp_path / "own")) | {"JUPYTER_PATH": kernel.FOLDER}
    place = {"cwd": tmp_path, "env": os.environ | own}
    shutil.copy(ROOT / "docs" / "figures.ipynb", tmp_path)
    subprocess.run([sys.executable, "-m", "nbformat.sign", "figures.ipynb"], check=True, **place)
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"]
    options += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with subprocess.Popen([sys.executable, "-m", "jupyterlab", *options], **place) as server:
        try:
            while not list(tmp_path.glob("own/jpserver-*-open.html")):
                assert server.poll() is None
                time.sleep(0.2)
            about = json.loads(next(tmp_path.glob("own/jpserver-*.json")).read_text())
            yield f"{about['url']}lab/tree/figures.ipynb?token={about['token']}"
        finally:
            server.terminate()
            # Having stopped its kernels, it can wait for ever for one of its own threads.
            with suppress(subprocess.TimeoutExpired):
                server.wait(15)
            server.kill()


@pytest.mark.slow
def test_jupyterlab_shows_the_diagram_and_sliders_that_move(browser, lab):
    with browser.new_context(viewport={"width": 1200, "height": 4000}) as context:
        context.set_default_timeout(180_000)
        tab = context.new_page()
        tab.goto(lab)
        tab.get_by_role("slider", name="transmission rate").press("End")
        tab.get_by_text("R0 = 5.000").first.wait_for()  # beta / gamma = 1 / 0.2
        assert tab.get_by_alt_text("Flow diagram").evaluate("image => image.naturalWidth") > 300
