import re
import runpy
from pathlib import Path

import nbclient
import nbformat
import pytest

import qalgos

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def names(paths):
    return [path.name for path in paths]


@pytest.mark.parametrize(
    "page", pages := [p for p in PAGES if CODE.search(p.read_text())], ids=names(pages)
)
def test_code_on_a_page_runs(page, monkeypatch, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(CODE.findall(page.read_text())))
    monkeypatch.chdir(ROOT)
    assert "qalgos" in runpy.run_path(str(script))


@pytest.mark.parametrize("page", PAGES, ids=names(PAGES))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", CODE.sub("", page.read_text()))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    "path", notebooks := sorted(ROOT.glob("notebooks/*.ipynb")), ids=names(notebooks)
)
def test_notebook_runs_and_is_saved_with_figures(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    assert "image/png" in path.read_text()
    nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": path.parent}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text()
    modules = qalgos, qalgos.circuits, qalgos.files, qalgos.plots, qalgos.rsa
    public = [name for module in modules for name in module.__all__]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", text)] == []
