"""Which part may import which."""

import ast
from pathlib import Path

import pytest

import optmodel

ROOT = Path(__file__).parent.parent


def imports(path):
    """The absolute names that a source file imports."""
    package = path.relative_to(ROOT).parent.parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield from (
                ".".join(filter(None, (*base, node.module, alias.name))) for alias in node.names
            )


PEERS = ("scipy.optimize", "pounce", "pyomo_pounce", "pyscipopt", "casadi", "cyipopt")
INNER = tuple(f"optmodel.{part}" for part in ("algebra", "plugin", "reductions", "translate"))
PYOMO = ("pyomo", "optmodel.translate")


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("optmodel", ("optmodel_solvers", "solvers", *PEERS)),
        ("solvers", ("optmodel_solvers", "optmodel.verify", *PYOMO, *PEERS)),
        ("optmodel/algebra", (*PYOMO, "optmodel.plugin", "optmodel.problem")),
        ("optmodel/reductions", (*PYOMO, "optmodel.plugin")),
        ("optmodel/hydro", INNER),
        ("optmodel/lab", INNER),
        ("optmodel/verify", (*PYOMO, "optmodel.plugin")),
    ],
)
def test_directions(folder, forbidden):
    found = [(path.name, name) for path in (ROOT / folder).rglob("*.py") for name in imports(path)]
    assert found
    assert not [pair for pair in found if any(f"{pair[1]}.".startswith(f"{f}.") for f in forbidden)]


def test_a_family_of_solvers_builds_only_on_those_before_it():
    order = [
        "ball",
        "lagrangian",
        "projection",
        "descent",
        "classical",
        "auglag",
        "minlp",
    ]
    for path in (ROOT / "solvers").rglob("*.py"):
        used = {name.split(".")[1] for name in imports(path) if name.startswith("solvers.")}
        own = path.relative_to(ROOT / "solvers").parts[0].removesuffix(".py")
        assert all(order.index(family) <= order.index(own) for family in used), path


def test_every_package_is_shipped():
    settings = (ROOT / "pyproject.toml").read_text()
    for folder, package in ("optmodel", "optmodel"), ("solvers", "optmodel_solvers"):
        for path in (ROOT / folder).rglob("__init__.py"):
            assert (
                '"{}"'.format(".".join((package, *path.parent.relative_to(ROOT / folder).parts)))
                in settings
            )


def test_every_public_name_exists_and_is_documented():
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    for name in optmodel.__all__:
        assert getattr(optmodel, name)
        assert f"`{name}" in manual
