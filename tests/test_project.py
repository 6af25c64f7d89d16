import ast
import re
from pathlib import Path

import pytest
from samples import quick_fit, small_frame

import zoo
from zoo.models import registry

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


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_documented_model_of_ones_own_can_be_fitted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    scale = 'distribution = "HalfNormal"\nsigma = 0.5\nunit = "percent"\n'
    scale += 'meaning = "A scale"\nreason = "Wide"\n'
    Path("local-level.toml").write_text(f"[noise]\n{scale}[sigma]\n{scale}")
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S)[1], {}
    )
    fit = quick_fit("local-level", small_frame("quadratic"))
    means = fit.decompose()["mean"].squeeze("tenor").to_pandas()
    assert means["liquidity"].corr(means["total"]) > 0.5
    assert fit.forecast(2)["median"].notnull().all()

    fit.save("fit.nc")
    monkeypatch.setattr(registry, "_registered", {})
    assert zoo.load("fit.nc").decompose().equals(fit.decompose())
    with pytest.raises(zoo.InputError, match="needs the code of the model"):
        zoo.load("fit.nc").outputs()
