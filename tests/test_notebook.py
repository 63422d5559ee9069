import json
from pathlib import Path

import nbformat
import pytest
from browser import opened
from nbclient import NotebookClient


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_bars_figures_and_maps(browser, tmp_path):
    notebook = nbformat.read(Path(__file__).parents[1] / "examples/tutorial.ipynb", as_version=4)
    client, messages = NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}), []
    process = client.process_message
    client.process_message = lambda message, *rest: messages.append(message["content"]) or process(message, *rest)
    client.execute()

    drawn = " ".join(message["data"].get("text/plain", "") for message in messages if "data" in message)
    assert "Simulating" in drawn and "Trying layouts" in drawn
    assert not [message["text"] for message in messages if message.get("name") == "stderr"]
    assert json.loads((tmp_path / "results/tutorial/summary.json").read_text())["new_ports"] == 4

    shown = [out.data for cell in notebook.cells for out in cell.get("outputs", ()) if "execution_count" in out]
    views = [data["text/html"] for data in shown if "text/html" in data]
    for view, figure, key in zip(views, ("Served", "demand-weighted"), ("With a rider", "Proposed"), strict=True):
        (path := tmp_path / "view.html").write_text(f'<meta charset="utf-8">{view}', encoding="utf-8")
        with opened(browser, path) as page:
            assert figure in page.inner_text("table")
            assert key in page.frame_locator("iframe").locator(".vc-key").inner_text()
