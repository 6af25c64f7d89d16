import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "io": set(),
    "pricing": set(),
    "statespace": set(),
    "models": {"io", "pricing", "statespace"},
    "inference": {"io", "statespace", "models"},
    "analysis": {"io", "models", "inference"},
    "report": {"io"},
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_follow_the_layers(layer):
    for path in (ROOT / "zoo" / layer).glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text()))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        used = {(module + ".").split(".")[1] for module in modules if module.split(".")[0] == "zoo"}
        assert used <= {layer, "errors", "caching", *MAY_IMPORT[layer]}, path.name
