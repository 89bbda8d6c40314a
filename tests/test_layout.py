"""Which part may import which. An import inside a function, or only for types, counts too."""

import ast
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parent.parent
SOLVERS = "optmodel_solvers"


def module_name(path):
    top, *rest = path.relative_to(ROOT).with_suffix("").parts
    return ".".join((SOLVERS if top == "solvers" else top, *rest)).removesuffix(".__init__")


def imports(source, package, modules):
    """The modules that a source imports. `from a import b` names a.b only if that is a module."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            steps = package.split(".")
            parent = steps[: len(steps) - node.level + 1] if node.level else []
            base = ".".join([*parent, *filter(None, [node.module])])
            for alias in node.names:
                whole = f"{base}.{alias.name}"
                yield base if base in modules and whole not in modules else whole


def graph_of(sources):
    """From each module's package and source, who imports whom."""
    graph = nx.DiGraph()
    for name, (package, source) in sources.items():
        graph.add_edges_from((name, other) for other in imports(source, package, sources))
    return graph


@pytest.fixture(scope="module")
def graph():
    paths = [path for top in ("optmodel", "solvers") for path in (ROOT / top).rglob("*.py")]
    return graph_of(
        {
            module_name(path): (module_name(path.with_name("__init__.py")), path.read_text("utf-8"))
            for path in paths
        }
    )


def within(name, *packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def part_of(name):
    """The package or module just below the top, such as optmodel.verify."""
    return ".".join(name.split(".")[:2])


def circles(graph):
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


def circles_of_parts(graph):
    ours = [(a, b) for a, b in graph.edges if within(b, "optmodel", SOLVERS) and "." in a]
    return circles(nx.DiGraph((part_of(a), part_of(b)) for a, b in ours))


#: Each outside engine, and the only place that may import it.
SEAMS = {
    "qdldl": "optmodel.numerics",
    "rslab": "optmodel.numerics",
    "feral": "optmodel.numerics",
    "highspy": "optmodel.numerics",
    "inewave": "optmodel.hydro",
}


def outside_their_seams(graph):
    return [
        (a, b)
        for a, b in graph.edges
        for engine, seam in SEAMS.items()
        if within(b, engine) and not within(a, seam)
    ]


def reaching_inside(graph):
    """A family may use `parts` and `search`, and of another family only its `__init__`."""
    return [
        (a, b)
        for a, b in graph.edges
        if within(a, SOLVERS)
        and within(b, SOLVERS)
        and part_of(b) not in (part_of(a), f"{SOLVERS}.parts")
        and (part_of(b) != f"{SOLVERS}.search" or within(a, f"{SOLVERS}.parts"))
        and (b != part_of(b) or within(a, f"{SOLVERS}.parts"))
    ]


def test_no_circle_of_modules(graph):
    """The front door hands out every public name on demand, so it is left out."""
    inside = graph.copy()
    inside.remove_edges_from(list(graph.out_edges("optmodel")))
    assert not circles(inside)


def test_no_circle_of_packages(graph):
    assert not circles_of_parts(graph)


def test_each_engine_has_one_way_in(graph):
    assert not outside_their_seams(graph)


def test_no_family_reaches_into_another(graph):
    assert not reaching_inside(graph)


def test_the_checks_can_fail():
    sources = {
        "optmodel.a.one": "def late():\n    from ..b import two\n",
        "optmodel.b": "",
        "optmodel.b.two": "import qdldl\nfrom ..a.one import late\n",
        f"{SOLVERS}.c.three": "from ..d.four import thing\n",
        f"{SOLVERS}.d.four": "",
    }
    bad = graph_of({name: (name.rpartition(".")[0], text) for name, text in sources.items()})
    assert circles(bad) == [["optmodel.a.one", "optmodel.b.two"]]
    assert circles_of_parts(bad) == [["optmodel.a", "optmodel.b"]]
    assert outside_their_seams(bad) == [("optmodel.b.two", "qdldl")]
    assert reaching_inside(bad) == [(f"{SOLVERS}.c.three", f"{SOLVERS}.d.four")]


PEERS = ("scipy.optimize", "pounce", "pyomo_pounce", "pyscipopt", "casadi", "cyipopt")
INNER = tuple(f"optmodel.{part}" for part in ("algebra", "plugin", "reductions", "translate"))
PYOMO = ("pyomo", "optmodel.translate", "optmodel.interface")


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("optmodel", (SOLVERS, "solvers", "optmodel_launcher", *PEERS)),
        (SOLVERS, ("optmodel.verify", *PYOMO, *PEERS)),
        (f"{SOLVERS}.search", (f"{SOLVERS}.minlp", f"{SOLVERS}.spatial")),
        (f"{SOLVERS}.spatial", (f"{SOLVERS}.minlp",)),
        ("optmodel.numerics", (*PYOMO, "optmodel.plugin", "optmodel.problem")),
        ("optmodel.algebra", (*PYOMO, "optmodel.plugin", "optmodel.problem")),
        ("optmodel.reductions", (*PYOMO, "optmodel.plugin")),
        ("optmodel.verify", (*PYOMO, "optmodel.plugin")),
        ("optmodel.plugin", PYOMO),
        ("optmodel.ampl", PYOMO),
        ("optmodel.hydro", INNER),
        ("optmodel.lab", INNER),
    ],
)
def test_directions(graph, package, forbidden):
    found = [(a, b) for a, b in graph.edges if within(a, package)]
    assert found
    assert not [(a, b) for a, b in found if within(b, *forbidden)]


def packed_constants(source):
    """The lines of a module on which one assignment gives several names a number each."""

    def is_number(node):
        if isinstance(node, ast.UnaryOp):
            return is_number(node.operand)
        if isinstance(node, ast.BinOp):
            return is_number(node.left) or is_number(node.right)
        return isinstance(node, ast.Constant) and isinstance(node.value, int | float)

    return [
        node.lineno
        for node in ast.parse(source).body
        if isinstance(node, ast.Assign)
        and isinstance(node.targets[0], ast.Tuple)
        and isinstance(node.value, ast.Tuple)
        and sum(map(is_number, node.value.elts)) > 1
    ]


def test_each_constant_has_its_own_line():
    """So that it has room for its source or its reason."""
    assert packed_constants("A, B = -1, 4 * EPSILON\nSIZE = 3, 4\nC, D = range(2)\n") == [1]
    assert not [
        f"{path.relative_to(ROOT)}:{line}"
        for top in ("optmodel", "solvers")
        for path in (ROOT / top).rglob("*.py")
        for line in packed_constants(path.read_text("utf-8"))
    ]
