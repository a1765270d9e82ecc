"""The README and the manual: their examples run, and say what the code does."""

import re
import runpy

import matplotlib.pyplot as plt
import pytest

import catpen
from tests.datasets import ROOT

README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))


def blocks(page, language):
    """Each fenced block, padded so that a traceback shows its line in the page."""
    text = page.read_text(encoding="utf-8")
    for match in re.finditer(rf"^```{language}\n(.*?)^```$", text, re.DOTALL | re.MULTILINE):
        yield "\n" * text.count("\n", 0, match.start(1)) + match[1]


def without_rounding_noise(text):
    return re.sub(r"residual \S+|\d+ iterations?", "", text.strip("\n"))


@pytest.mark.parametrize(
    "page", [page for page in [README, *PAGES] if any(blocks(page, "python"))], ids=lambda p: p.name
)
def test_a_pages_examples_run_and_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    plt.close("all")
    printed = without_rounding_noise(capsys.readouterr().out)
    for shown in blocks(page, "text"):
        assert without_rounding_noise(shown) in printed


def test_the_readme_shows_the_script_that_it_runs():
    script = ROOT / "examples" / "ames.py"
    (shown,) = blocks(README, "python")
    assert script.read_text(encoding="utf-8").endswith(shown.lstrip())

    fit = runpy.run_path(str(script))["fit"]
    assert fit.certificate.exact
    assert fit.coef["Overall.Qual"].is_monotonic_increasing


def test_the_readme_links_to_every_page_and_to_nothing_missing():
    links = re.findall(r"\]\((docs/[^)#]+)", README.read_text(encoding="utf-8"))
    assert set(PAGES) <= {ROOT / link for link in links}
    assert all((ROOT / link).exists() for link in links)


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: catpen\.(\w+)", (ROOT / "docs/reference.md").read_text(), re.M)
    assert sorted(listed) == sorted([*catpen.__all__, "atoms", "classic", "sklearn", "weights"])
