"""Each notebook asserts the claims of its own prose. The quick tests run them at a reduced size."""

import ast
import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


@pytest.fixture(params=NOTEBOOKS, ids=lambda path: path.stem)
def path(request):
    return request.param


def execute(path, first="", last="", timeout=None):
    """Run a notebook between two more cells."""
    notebook, cell = nbformat.read(path, 4), nbformat.v4.new_code_cell
    notebook.cells = [cell(first), *notebook.cells, cell(last)]
    return NotebookClient(notebook, timeout=timeout).execute(cwd=path.parent)


def test_it_runs_and_its_claims_hold(path, monkeypatch):
    monkeypatch.setenv("ZOO_QUICK", "1")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
    first = "import thrift; thrift.collect_rarely(); thrift.shorten_searches(setattr)"
    notebook = execute(path, first, timeout=900)
    assert sum(cell.source.count("\nassert ") for cell in notebook.cells) >= 4


@pytest.mark.slow
def test_every_claim_holds_at_full_size(path, monkeypatch):
    for name in ("ZOO_QUICK", "PYTHONOPTIMIZE"):
        monkeypatch.delenv(name, raising=False)
    execute(path, last="assert QUICK is False")


def test_no_claim_can_be_passed_over_at_full_size(path):
    """No claim is under a condition or in a function, and `or QUICK` is the only waiver."""

    def reached(statements):
        for statement in statements:
            yield from reached(statement.body) if isinstance(statement, ast.For) else [statement]

    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert not any(cell.metadata.get("tags") for cell in cells)  # they can skip a cell or its error
    code = ast.parse("\n".join(cell.source for cell in cells))
    claims = [node for node in ast.walk(code) if isinstance(node, ast.Assert)]
    assert set(claims) <= set(reached(code.body))
    for claim in claims:
        assert "QUICK" not in ast.unparse(claim.test).removesuffix(" or QUICK")


def test_it_is_stored_whole_and_small(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell.outputs)
    assert path.stat().st_size < 500_000
