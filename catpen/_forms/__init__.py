"""The convex functions that catpen solves exactly, each with all of its mathematics."""

from catpen._forms.base import Form, Formula, LocalModel, Stated
from catpen._forms.cones import Cones
from catpen._forms.constraints import LinearConstraints
from catpen._forms.edge_l1 import EdgeL1
from catpen._forms.joint_norms import JointNorms
from catpen._forms.linear_l1 import LinearL1
from catpen._forms.norms import EdgeNorm, Norms
from catpen._forms.opaque import Opaque
from catpen._forms.piecewise import Piecewise
from catpen._forms.squares import Squares
from catpen._forms.stack import Stack

__all__ = [
    "Cones",
    "EdgeL1",
    "EdgeNorm",
    "Form",
    "Formula",
    "JointNorms",
    "LinearConstraints",
    "LinearL1",
    "LocalModel",
    "Norms",
    "Opaque",
    "Piecewise",
    "Squares",
    "Stack",
    "Stated",
]
