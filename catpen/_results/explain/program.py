"""The class and size of a program, from cvxpy's own reduction of it to cones."""

from collections import Counter
from dataclasses import dataclass

import cvxpy as cp
from cvxpy.reductions import CvxAttr2Constr, Dcp2Cone

from catpen._results.explain.typeset import Lines
from catpen._results.wording import counted

_CONES = {
    "SOC": "second-order cone",
    "ExpCone": "exponential cone",
    "PowCone3D": "power cone",
    "PowConeND": "power cone",
    "PSD": "semidefinite cone",
}
_LINEAR = ("Equality", "Zero", "Inequality", "NonNeg", "NonPos")


@dataclass(frozen=True)
class StandardForm:
    """What a solver gets: a linear or quadratic objective, linear rows, and cones."""

    quadratic: bool
    variables: int
    rows: int
    cones: Counter[str]

    @classmethod
    def of(cls, program: cp.Problem) -> "StandardForm":
        # These two steps rewrite the expressions and build no matrix, so size costs them nothing.
        for step in (Dcp2Cone(quad_obj=True), CvxAttr2Constr(reduce_bounds=True)):
            program = step.apply(program)[0]
        rows, cones = 0, Counter[str]()
        for constraint in program.constraints:
            if (kind := type(constraint).__name__) in _LINEAR:
                rows += constraint.size
            else:
                count = constraint.num_cones() if hasattr(constraint, "num_cones") else 1
                cones[_CONES.get(kind, f"{kind} cone")] += count
        variables = sum(variable.size for variable in program.variables())
        return cls(not program.objective.expr.is_affine(), variables, rows, cones)

    @property
    def kind(self) -> str:
        if not self.cones:
            return "a quadratic program (QP)" if self.quadratic else "a linear program (LP)"
        names = " and ".join(name.removesuffix(" cone") for name in sorted(self.cones))
        return f"{'an' if names[0] in 'aeiou' else 'a'} {names} cone program"

    @property
    def size(self) -> str:
        sizes = [counted(self.variables, "variable"), counted(self.rows, "linear constraint")]
        return ", ".join(sizes + [counted(n, name) for name, n in sorted(self.cones.items())])


def program_lines(penalized: cp.Problem, bounded: cp.Problem | None) -> Lines:
    form = StandardForm.of(penalized)
    variables = counted(sum(variable.size for variable in penalized.variables()), "variable")
    yield (f"It is {form.kind} in {variables}.",)
    yield (f"In cvxpy's standard form it has {form.size}.",)
    if bounded is not None and (other := StandardForm.of(bounded)).kind != form.kind:
        yield (f"The bound form is {other.kind}, with {other.size}.",)
