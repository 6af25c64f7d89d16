"""Run notebooks at full size and store their outputs: `python notebooks/run.py [NOTEBOOK ...]`."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from zoo.support.files import write_text

FOLDER = Path(__file__).parent


def run(path: Path) -> None:
    notebook, started = nbformat.read(path, as_version=4), time.perf_counter()
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=FOLDER)
    for cell in notebook.cells:
        # Progress and warnings name the folders of whoever ran them.
        for output in [o for o in cell.get("outputs", []) if o.get("name") == "stderr"]:
            print(output["text"], file=sys.stderr)
            cell.outputs.remove(output)
    write_text(path, nbformat.writes(notebook) + "\n")
    print(f"{path.name}: {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(FOLDER.glob("*.ipynb")):
        run(Path(name))
