"""The released interface. Programs depend on it, so interface.txt may gain and never lose."""

import inspect
import re
from pathlib import Path

import catpen
import catpen.classic
import catpen.sklearn
from tests.datasets import ROOT

MODULES = [catpen, catpen.atoms, catpen.weights, catpen.classic, catpen.sklearn]
# Users receive these, and do not call their constructors.
RESULTS = {"Certificate", "Coefficients", "Fit", "Formulation", "LevelGraph"}
RESULTS |= {"Path", "Summary", "Tuning"}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(bare)))


def members(cls):
    """The public methods and properties that catpen defines."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("catpen")]
    arguments = {} if cls.__name__ in RESULTS else inspect.signature(cls).parameters
    names = {name for base in own for name in vars(base)} - set(arguments)
    for name in sorted(name for name in names if not re.match(r"_|set_\w+_request", name)):
        member = inspect.getattr_static(cls, name)
        yield name + (signature(member) if inspect.isfunction(member) else "")


def interface():
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value) and issubclass(value, BaseException):
                yield f"{path} is {', '.join(base.__name__ for base in value.__bases__)}"
                continue
            yield path + ("" if name in RESULTS else signature(value))
            if inspect.isclass(value):
                yield from (f"{path}.{member}" for member in members(value))


def test_the_public_names_and_signatures_are_the_released_ones():
    released = (ROOT / "tests" / "interface.txt").read_text(encoding="utf-8")
    assert list(interface()) == released.splitlines()


def test_every_other_module_is_private():
    folder = Path(catpen.__file__).parent
    modules = [file.relative_to(folder).with_suffix("").parts for file in folder.rglob("*.py")]
    public = [parts for parts in modules if not any(re.match("_[a-z]", part) for part in parts)]
    assert {parts[0] for parts in public if len(parts) == 1} == {"__init__", "weights"}
    assert {parts for parts in public if len(parts) > 1} == {
        (package, "__init__") for package in ("atoms", "classic", "sklearn")
    }
