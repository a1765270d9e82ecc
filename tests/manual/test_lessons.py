"""The lessons check their own claims, so to run one is to test it."""

import ast
import runpy

import jupytext
import matplotlib.pyplot as plt
import pytest

from tests.datasets import ROOT

FIGURES = {
    "1_five_forms": 0,
    "2_why_l1_fuses": 2,
    "3_duality": 1,
    "4_smoothing_as_a_prior": 2,
    "5_cumulative_logit": 0,
    "6_fusion_on_a_map": 1,
}
LESSONS = sorted((ROOT / "examples" / "lessons").glob("*.py"))
NOTEBOOKS = LESSONS + sorted((ROOT / "examples" / "prototyping").glob("*.py"))


def run_headless(script):
    """The script's variables, and how many figures it drew."""
    plt.switch_backend("agg")
    plt.close("all")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plt, "show", lambda: plt.gcf().canvas.draw())
        variables = runpy.run_path(str(script), run_name="__main__")
    figures = len(plt.get_fignums())
    plt.close("all")
    return variables, figures


def test_the_manual_lists_every_lesson():
    assert [script.stem for script in LESSONS] == list(FIGURES)
    page = (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8")
    assert all(script.name in page for script in LESSONS)


@pytest.mark.parametrize("script", LESSONS, ids=lambda script: script.stem)
def test_a_lesson_runs_and_its_claims_hold(script):
    tree = ast.parse(script.read_text(encoding="utf-8"))
    assert sum(isinstance(node, ast.Assert) for node in ast.walk(tree)) >= 3
    assert run_headless(script)[1] == FIGURES[script.stem]


@pytest.mark.parametrize("script", NOTEBOOKS, ids=lambda script: script.stem)
def test_a_script_opens_as_a_notebook(script):
    notebook = jupytext.read(script)
    assert notebook.metadata["jupytext"]["text_representation"]["format_name"] == "percent"
    assert notebook.cells[0].cell_type == "markdown"
    assert notebook.cells[0].source.startswith("# ")
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    assert len(code) >= 2
    whole = ast.parse(script.read_text(encoding="utf-8"))
    assert [ast.dump(node) for cell in code for node in ast.parse(cell).body] == [
        ast.dump(node) for node in whole.body
    ]
