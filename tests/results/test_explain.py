"""`Formulation.explain` states the problem that is solved."""

import inspect
import pickle
import re
import shutil
import subprocess
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from catpen import (
    Cumulative,
    Custom,
    Fuse,
    Lasso,
    Model,
    Nominal,
    Numeric,
    Ordinal,
    Penalty,
    Ridge,
    Select,
    Smooth,
    Tweedie,
    Unpenalized,
)

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "dose": np.repeat([10, 20, 30, 40], [6, 12, 18, 24]),
        "town": np.tile(list("abc"), 20),
        "age": RNG.normal(size=60),
        "y": RNG.uniform(0.1, 0.9, 60),
        "grade": RNG.choice(["low", "mid", "top"], 60),
        "w": RNG.integers(1, 4, 60),
        "two": 2,
    }
)
GRADES = Cumulative(["low", "mid", "top"])


def flat(explanation):
    return " ".join(explanation.split())


def explained(*terms, response="y", data=DATA, coding="dummy", **options):
    return flat(Model(response, terms, **options).formulate(data, coding=coding).explain())


def test_it_is_a_string_that_shows_itself():
    explanation = Model("y", [Ordinal("dose")]).formulate(DATA).explain()
    assert isinstance(explanation, str)
    assert repr(explanation) == str(explanation)
    assert r"\sum  w_{e} |\beta _{i} - \beta _{j}|" in explanation.to_latex()
    assert explanation._repr_latex_().startswith(r"$$\begin{array}")
    assert pickle.loads(pickle.dumps(explanation)).to_latex() == explanation.to_latex()


def test_it_leaves_a_solved_formulation_alone():
    parts = Model("y", [Ordinal("dose")]).formulate(DATA)
    parts.problem(lam=0.2).solve(solver="CLARABEL")
    before, first = parts.result(), parts.explain()
    assert parts.explain() == first
    assert (parts.result().lam, parts.result().objective) == (0.2, before.objective)


@pytest.mark.parametrize(
    "family", ["gaussian", "binomial", "poisson", "gamma", Tweedie(1), Tweedie(1.3)], ids=str
)
def test_the_printed_loss_is_the_loss_up_to_a_constant(family):
    model = Model("y", [Ordinal("dose")], family=family, sample_weight="w", offset="age")
    formula = re.search("loss = (.*)", model.formulate(DATA).explain())[1]
    code = formula.replace("−", "-").replace("²", "**2").replace("ᵢ", "").replace(" + const", "")
    code = re.sub(r"(?<=[\w½]) (?=[\w(])", "*", code.replace("Σ ", "")).replace("½", "0.5")

    def gap(lam):
        fit = model.fit(DATA, lam=lam)
        names = {"w": DATA["w"], "y": DATA["y"], "η": fit.predict(DATA, kind="link")}
        return fit.loss - eval(code, {"exp": np.exp, "log": np.log} | names).sum()

    assert gap(0) == pytest.approx(gap(1e6), abs=1e-9)


def test_the_loss_names_its_columns_rows_and_cells():
    options = {"family": "poisson", "exposure": "w", "sample_weight": "w", "frequency": "two"}
    text = explained(Ordinal("dose"), Nominal("town"), offset="age", **options)
    assert "Poisson family, log link; y is y" in text
    assert "η = intercept + β[dose] + β[town] + age + log(w) wᵢ = w * two" in text
    assert "120 rows reduces to one over 12 cells" in text
    assert "η = β[age] * age wᵢ = 1" in explained(Numeric("age"), intercept=False)


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        (Fuse([1, 2, 3]), "|βᵢ − βⱼ| over 3 edges w is 1 for (10, 20), 2 for (20, 30), 3 for (30,"),
        (Fuse(), f"w is {np.sqrt(18 / 60):.4g} for (10, 20), {np.sqrt(30 / 60):.4g} for (20, 30)"),
        (Fuse([1, 0, 1]), "over 2 edges w is 1 for all"),
        (Fuse([0, 0, 0]), "over 0 edges"),
        (2.5 * Fuse("equal"), "dose, Fuse: 2.5 times Σ"),
        (Lasso({30: 4}), "Σ wₖ |βₖ| over 3 coefficients w is 1 for 20, 4 for 30, 1 for 40"),
        (Select(), "√(Σ wₑ (βᵢ − βⱼ)²) over 3 edges w is 3 for all"),
        (Smooth(), "½ Σ wₑ (βᵢ − βⱼ)² over 3 edges"),
        (Smooth([1, 5], order=2), "(1, -2, 1) to neighbouring levels w is 1 for (10, 20, 30), 5"),
        (Smooth(toward="linear"), "m, the fitted straight line, is 0 for 10"),
        (Ridge(toward=[0, 0, 0, 7]), "mₖ)² over 3 coefficients w is 1 for all m, the prior mean"),
        (Ridge(toward=[0, 0, 0, 7]), "(βₖ − mₖ)² over 3 coefficients"),
        (Ridge(toward={40: 7, 20: 0, 30: 0}), "is 0 for 10, 0 for 20, 0 for 30, 7 for 40"),
        (Fuse() + Smooth().fixed(30), "F, the sum of dose, Smooth: 30 times ½"),
        (Fuse() + Smooth().fixed(30), "minimize loss + lam · J + F"),
        (Smooth().fixed(30), "Problem minimize loss + F Loss"),
        (Unpenalized(), "Problem minimize loss Loss"),
    ],
)
def test_a_penalty_shows_its_form_and_weights(penalty, expected):
    assert expected in explained(Ordinal("dose", penalty))


def test_slopes_and_the_intercept_show_their_penalties():
    text = explained(Numeric("age", Lasso([2])), intercept=Ridge())
    assert "intercept, Ridge: ½ Σ wₖ βₖ² over 1 coefficient" in text
    assert "age, Lasso: Σ wₖ |βₖ| over 1 coefficient w is 2" in text


def test_held_edges_are_constraints():
    data = {"x": [0, 1, 2], "y": [1.0, 1.0, 5.0]}
    text = explained(Ordinal("x", Fuse("equal", adaptive=True)), data=data)
    assert "over 1 edge w is 0.25 and 1 edge of infinite weight" in text
    assert "held in x: βᵢ = βⱼ for (0, 1)" in text


def test_the_coding():
    terms = Ordinal("dose", reference=20), Nominal("town", Unpenalized())
    assert "dose: dummy coding, 3 variables for 4 levels, with reference 20" in explained(*terms)
    text = explained(*terms, coding="split")
    assert "dose: split coding, 3 steps" in text
    assert "town: dummy coding, 2 variables for 3 levels, with reference a, with no penalty" in text


def test_constraints_are_written_with_labels():
    def constraints(b):
        return {"cap": b["town", "c"] - b["town", "b"] <= 0.5, "base": b.intercept == 1}

    terms = Nominal("town"), Ordinal("dose", monotone="decreasing")
    text = explained(*terms, constraints=constraints)
    assert "cap: β[town, c] - β[town, b] <= 0.5 base: intercept == 1" in text
    assert "monotone dose: βₖ₋₁ ≥ βₖ on 3 steps" in text
    many = explained(*terms, constraints=lambda b: [b["town", "b"] <= k for k in range(20)])
    assert "11: β[town, b] <= 11 ... (8 more)" in many


def test_a_cumulative_model():
    options = {"response": "grade", "family": GRADES}
    text = explained(Nominal("town"), constraints=lambda b: [b.thresholds[0] <= 0], **options)
    assert "classes low < mid < top P(Y ≤ r) = σ(θᵣ − ηᵢ)" in text
    assert "0: θ[0] <= 0 order of the logits: θᵣ < θᵣ₊₁" in text
    text = explained(Nominal("town", proportional=False), **options)
    assert "town at low|mid, Fuse" in text
    assert "town at mid|top, Fuse" in text
    assert "θᵣ − ηᵢᵣ ≤ θᵣ₊₁ − ηᵢᵣ₊₁ on all the data, in 3 rows" in text


@dataclass(frozen=True)
class Widest(Penalty):
    def atom(self, beta, graph):
        top = cp.Variable(name="top", nonneg=True)
        return top, [cp.abs(graph.differences(beta)) <= top]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda b, g: cp.sum(cp.huber(g.differences(b), 0.1)), "sum(huber(D @ β[dose], 0.1)) D is"),
        (lambda b, g: cp.norm1(cp.diff(b, 2)), "norm1(diff(diff(β[dose])))"),
        (lambda b, g: cp.sum_squares(b[1:3] - b[0]), "sum_squares(β[dose][1:3] - β[dose, 10])"),
        (lambda b, g: cp.norm(b[[1, 3]], 3), "pnorm(β[dose, [20, 40]], 3)"),
        (lambda b, g: 2 * cp.sum(cp.abs(b[1]) + 1), "2 * (abs(β[dose, 20]) + 1)"),
        (lambda b, g: cp.norm1((b - 1)[:] / 2), "norm1((β[dose] - 1) / 2)"),
        (lambda b, g: g.counts @ cp.power(b, 4), "[6, 12, 18, 24] @ power(β[dose], 4)"),
        (lambda b, g: cp.sum_largest(b, 2), "sum_largest(β[dose], 2)"),
        (lambda b, g: cp.norm1(np.eye(4) @ b), "c1 @ β[dose]) c1 is a 4 by 4 matrix, from 0 to 1"),
        (lambda b, g: cp.norm1(b - cp.Variable()), "norm1(β[dose] - v1) v1 is a variable"),
        (lambda b, g: cp.norm1(b - cp.Variable(bounds=[-1, 2])), "between -1 and 2"),
        (lambda b, g: cp.norm1(b - cp.Parameter(value=3)), "- p1) p1 is a parameter, now 3"),
    ],
)
def test_a_custom_penalty_is_written_in_its_terms_name(function, expected):
    assert expected in explained(Ordinal("dose", Custom(function)))


def test_a_subclass_and_a_joint_penalty():
    def joint(b):
        return cp.norm2(b["dose"][:3] - b["town"])

    text = explained(Ordinal("dose", 3 * Widest()), Nominal("town"), joint_penalty=joint)
    assert "dose, Widest: 3 times top subject to abs(D @ β[dose]) <= top" in text
    assert "top is a variable of its own (1 number, nonneg)" in text
    assert "joint_penalty: pnorm(β[dose][:3] - β[town], 2)" in text


def nuclear(beta, graph):
    return cp.normNuc(cp.reshape(beta, (2, 2), order="C"))


def powered(beta, graph):
    if "approx" not in inspect.signature(cp.power).parameters:
        pytest.skip("This cvxpy states every power in second-order cones.")
    return cp.sum(cp.power(cp.abs(beta), 1.5, approx=False))


@pytest.mark.parametrize(
    ("family", "penalty", "kind", "bound_kind"),
    [
        ("gaussian", Fuse(), "a quadratic program (QP)", None),
        ("gaussian", Widest(), "a quadratic program (QP)", None),
        ("gaussian", Smooth(), "a quadratic program (QP)", "a second-order cone program"),
        ("gaussian", Select(), "a second-order cone program", None),
        ("binomial", Fuse(), "an exponential cone program", None),
        ("poisson", Select(), "an exponential and second-order cone program", None),
        ("gaussian", Custom(nuclear), "a semidefinite cone program", None),
        ("gaussian", Custom(powered), "a power cone program", None),
    ],
)
def test_the_class_and_size_are_those_that_the_solver_gets(family, penalty, kind, bound_kind):
    parts = Model("y", [Ordinal("dose", penalty)], family=family).formulate(DATA)
    text, _, bound = flat(parts.explain()).partition("The bound form is ")
    assert f"It is {kind} in" in text
    assert bound.startswith(bound_kind) if bound_kind else not bound

    def count(noun):
        found = re.search(rf"standard form.* (\d+) {noun}", text)
        return int(found[1]) if found else 0

    given = parts.problem(lam=1.0).get_problem_data("CLARABEL")[0]
    dims = given["dims"]
    assert count("variable") == len(given["c"])
    assert count("linear") == dims.zero + dims.nonneg
    assert (count("second"), count("exponential")) == (len(dims.soc), dims.exp)
    assert (count("semidefinite"), count("power")) == (len(dims.psd), len(dims.p3d))


def test_a_thousand_levels_are_summarized():
    data = {"x": np.r_[0, np.arange(1000)], "y": np.arange(1001.0)}
    huber = Custom(lambda beta, graph: cp.sum(cp.huber(graph.differences(beta))))
    text = explained(Nominal("x", Fuse() + huber), data=data)
    low, high = np.sqrt(np.array([2, 3]) / 1001) * 2 / 1000
    assert f"499,500 values from {low:.4g} to {high:.4g}" in text
    assert len(text) < 1000


@pytest.fixture
def awkward():
    labels = ["<1", "a&b", "$5_x", "50% #{", "\\~^", "≥ 2"]
    data = {"a_b": labels * 2, "y$": np.arange(12.0)}
    terms = [Ordinal("a_b", Fuse([1, 2, 3, 4, 5]) + Select() + Widest(), levels=labels)]
    model = Model("y$", terms, constraints=lambda b: {"R&D": b["a_b", "$5_x"] <= 1})
    return model.formulate(data).explain()


def test_labels_are_text_in_latex(awkward):
    assert "1 for (<1, a&b), 2 for (a&b, $5_x)" in awkward
    assert r"(\textless{}1, a\&b), 2 for (a\&b, \$5\_x)" in awkward.to_latex()
    notebook = awkward._repr_latex_()[2:-2]
    assert r"{<}\text{1, a}\&\text{b), 2 for (a}\&\text{b, }\$\text{5}\_\text{x)" in notebook
    assert not re.search(r"(?<!\\)[&$%#]", notebook)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(awkward, tmp_path):
    terms = [Ordinal("dose", Smooth(order=2, toward="linear")), Nominal("town", proportional=False)]
    cumulative = Model("grade", terms, family=GRADES).formulate(DATA, coding="split").explain()
    body = awkward.to_latex() + cumulative.to_latex()
    source = (
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "page.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "page.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
