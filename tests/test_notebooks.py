"""Each notebook asserts the claims of its own prose. Here they run at a reduced size."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.fixture(params=NOTEBOOKS, ids=lambda path: path.stem)
def path(request):
    return request.param


def test_it_runs_and_its_claims_hold(path, monkeypatch):
    monkeypatch.setenv("ZOO_QUICK", "1")
    notebook = NotebookClient(nbformat.read(path, 4), timeout=900).execute(cwd=path.parent)
    assert sum(cell.source.count("\nassert ") for cell in notebook.cells) >= 4


def test_it_is_stored_whole_and_small(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell.outputs)
    assert path.stat().st_size < 500_000
