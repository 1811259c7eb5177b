import re
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def shown(notebook, kind):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return [output.data[kind] for output in outputs if kind in output.get("data", ())]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_at_a_small_size_and_shows_its_figures_tables_and_progress(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    figures = len(shown(notebook, "image/png"))
    setup = next(cell for cell in notebook.cells if cell.cell_type == "code")
    setup.source, changed = re.subn(r"REPLICATIONS = .*", "REPLICATIONS = 20", setup.source)
    assert changed == 1

    kernel = {"transport": "tcp", "ip": "127.0.0.1"}
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    client.km = client.kernel_manager_class(kernel_name="python3", **kernel)
    client.execute(cleanup_kc=True)
    assert len(shown(notebook, "image/png")) == figures > 0
    assert all(any(tag in html for html in shown(notebook, "text/html")) for tag in ("<table", "<progress"))
