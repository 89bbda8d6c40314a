"""The .nl reader, against Pyomo's writer, Python's own arithmetic and damaged files.

The two files/blend*.nl were written by AMPL's NL writer library (nlwpy), from one model.
"""

import gzip
import math
import pickle
import random
import struct
import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from expressions import SMOOTH, cook, recipes
from hypothesis import given, settings
from locations import FILES
from models import dense_hessian, dense_jacobian, hs71

from optmodel import (
    ModelError,
    OptmodelError,
    OptmodelWarning,
    ProblemTooLargeError,
    UnsupportedModelError,
    read_model,
    read_nl,
)
from optmodel.ampl import header, source

TEXT, BINARY = ((FILES / name).read_bytes() for name in ("blend.nl", "blend_binary.nl"))


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "m.nl").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_nl(tmp_path / "m.nl")

    return read


def written(model, folder):
    path = folder / "model.nl"
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return path


def formula(body, defined=0, before=""):
    """A file in two free variables whose objective is the given lines."""
    sizes = f"2 0 1 0 0|0 1|0 0|0 2 0|0 0 0 1|0 0 0 0 0|0 0|0 0|0 0 {defined} 0 0"
    return f"g3 1 1 0|{sizes}|{before}O0 0|{body.replace(' ', '|')}|b|3|3|".replace("|", "\n")


def check_blend(problem):
    """min a^2 + 2 b^2 + c^2 / 2 - 20 a + c / 4 + d + 100000."""
    at = problem.functions.at(np.array([1.0, 2, 3, 4]))
    assert at.objective == 1 + 8 + 4.5 - 20 + 0.75 + 4 + 100000
    assert at.rows.tolist() == [6, 6.5, -1]
    assert problem.lower.tolist() == [0, -math.inf, -math.inf, 2]
    assert problem.upper.tolist() == [4, math.inf, 70000, 2]
    assert problem.row_lower.tolist() == [3, -math.inf, -1]
    assert problem.row_upper.tolist() == [3, 100000, 0.5]
    assert problem.start.x.tolist() == [1.5, -2, 0, 0]
    assert problem.warm and problem.start.y.tolist() == [0.75, 0, 0]
    assert problem.scaling[0].tolist() == [2, 1, 1, 1]
    assert problem.convex


@pytest.mark.parametrize(
    "data",
    [
        TEXT,
        BINARY,
        gzip.compress(TEXT),
        gzip.compress(BINARY),
        TEXT.replace(b"\n", b"\r\n"),
        TEXT.replace(b"\n", b"\r"),
        TEXT.replace(b"\n", b" # a remark\n\n"),
        TEXT.decode().encode("utf-8-sig"),
        TEXT.decode().encode("utf-16"),
        TEXT.replace(b"1e+05", b"1D+05"),
    ],
    ids="text binary gzip binary-gzip crlf cr comments bom utf-16 fortran".split(),
)
def test_every_form_of_a_file_reads_alike(read, data):
    check_blend(pickle.loads(pickle.dumps(read(data))))


@pytest.mark.parametrize(("order", "kind"), [("<", 1), (">", 2)])
def test_both_byte_orders(read, order, kind):
    opening = formula("", 1).partition("O0")[0].replace("0 0 0 1\n", f"0 0 {kind} 1\n")
    items = [
        b"V",
        2,
        1,
        0,
        1,
        3.0,
        b"n",
        0.5,
        b"O",
        0,
        1,
        b"o",
        2,
        b"v",
        2,
        b"l",
        -7,
        b"b3",
        b"2",
        4.0,
    ]
    body = [
        item if isinstance(item, bytes) else struct.pack(order + "di"[type(item) is int], item)
        for item in items
    ]
    problem = read(b"b" + opening[1:].encode() + b"".join(body))
    assert problem.functions.at(np.array([0.0, 5])).objective == -7 * 15.5
    assert problem.sense == -1 and problem.lower.tolist() == [-math.inf, 4]


@settings(max_examples=60)
@given(recipes(SMOOTH))
def test_values_and_derivatives_agree_with_the_pyomo_route(tmp_path_factory, recipe):
    m = cook(recipe, [0.3, -0.7, 1.1])
    m.named = pyo.Expression(expr=m.goal.expr + 2 * m.x[0] - m.x[1])  # a defined variable
    m.twice = pyo.Constraint(expr=m.named * pyo.sin(m.named) + m.named <= 5)
    found = []
    ours, theirs = read_nl(written(m, tmp_path_factory.mktemp("nl"))), read_model_quietly(m)
    shared = sorted(set(ours.row_names) & set(theirs.row_names))  # Pyomo drops constant rows
    for problem in ours, theirs:
        columns = np.argsort(list(problem.variable_names))
        rows = [list(problem.row_names).index(name) for name in shared]
        weights = np.zeros(problem.m + 1)
        weights[[0, *(i + 1 for i in rows)]] = 1 + np.arange(len(rows) + 1)
        with np.errstate(all="ignore"):
            at = problem.functions.at(problem.start.x)
            parts = (
                [at.objective],
                (at.rows - problem.row_upper)[rows],
                at.gradient()[columns],
                dense_jacobian(problem, at)[rows][:, columns],
                dense_hessian(problem, at, weights)[columns][:, columns],
            )
        found.append(np.concatenate([np.ravel(part) for part in parts]))
    assert found[0] == pytest.approx(found[1], rel=1e-9, abs=1e-9 * abs(found[1]).max())


def read_model_quietly(model):
    with pytest.MonkeyPatch.context() as patch:  # a recipe's objective may be constant
        patch.setattr("warnings.warn", lambda *_, **__: None)
        return read_model(model)


def hinge(x):
    """Slopes 2, -1 and 3, with breakpoints at -1 and 0.5, through the origin."""
    return 1 + 2 * (x + 1) if x < -1 else -x if x < 0.5 else -0.5 + 3 * (x - 0.5)


LESS, POSITIVE = "o22 v0 v1", "o29 v0 n0"
OPERATORS = {
    "o1 v0 v1": lambda x, y: x - y,
    "o3 v0 n4": lambda x, y: x / 4,
    "o4 v0 v1": math.fmod,
    "o55 v0 v1": lambda x, y: math.trunc(x / y),
    "o6 v0 v1": lambda x, y: max(x - y, 0),
    "o11 3 v0 v1 n0.2": lambda x, y: min(x, y, 0.2),
    "o12 5 v0 o0 v0 v1 n-1 v1 n-1e30": lambda x, y: max(x, x + y, -1, y),
    "o13 v0": lambda x, y: math.floor(x),
    "o14 v0": lambda x, y: math.ceil(x),
    "o48 v0 v1": math.atan2,
    "o5 v0 n0": lambda x, y: 1,
    "o76 v0 s3": lambda x, y: x**3,
    "o77 o0 v0 v1": lambda x, y: (x + y) ** 2,
    "o79 v0": lambda x, y: 1 / (1 + math.exp(-x)),
    "o79 o2 n1e4 v0": lambda x, y: float(x > 0),
    "o80 v0 n1.85": lambda x, y: math.copysign(abs(x) ** 1.85, x),
    "o80 v0 v1": lambda x, y: math.copysign(abs(x) ** y, x),
    "o78 l2 v0": lambda x, y: 2**x,
    "o2 o0 v0 n2 o0 v0 v1": lambda x, y: (x + 2) * (x + y),
    "o64 3 n2 n-1 n-1 n0.5 n3 v0": lambda x, y: hinge(x),
    f"o59 2 {LESS} {POSITIVE}": lambda x, y: (x < y) + (x > 0),
    **{
        f"o35 {test} v0 n9": lambda x, y, holds=holds: x if holds(x, y, x < y, x > 0) else 9
        for test, holds in {
            "o23 v0 v1": lambda x, y, p, q: x <= y,
            "o24 v0 v1": lambda x, y, p, q: x == y,
            "o28 v0 v1": lambda x, y, p, q: x >= y,
            "o30 v0 v1": lambda x, y, p, q: x != y,
            f"o34 {LESS}": lambda x, y, p, q: not p,
            f"o20 {LESS} {POSITIVE}": lambda x, y, p, q: p or q,
            f"o21 {LESS} {POSITIVE}": lambda x, y, p, q: p and q,
            f"o73 {LESS} {POSITIVE}": lambda x, y, p, q: p == q,
            f"o72 {LESS} {POSITIVE} n1": lambda x, y, p, q: q or not p,
            f"o70 3 {LESS} {POSITIVE} n1": lambda x, y, p, q: p and q,
            f"o71 3 {LESS} {POSITIVE} n0": lambda x, y, p, q: p or q,
            f"o62 n1 o59 2 {LESS} {POSITIVE}": lambda x, y, p, q: p + q >= 1,
            f"o63 n1 o59 2 {LESS} {POSITIVE}": lambda x, y, p, q: p + q <= 1,
            f"o66 n1 o59 2 {LESS} {POSITIVE}": lambda x, y, p, q: p + q == 1,
            f"o67 n1 o59 2 {LESS} {POSITIVE}": lambda x, y, p, q: not p + q >= 1,
            f"o68 n1 o59 2 {LESS} {POSITIVE}": lambda x, y, p, q: not p + q <= 1,
            f"o69 n1 o59 2 {LESS} {POSITIVE}": lambda x, y, p, q: p + q != 1,
        }.items()
    },
}


@pytest.mark.parametrize("body", OPERATORS)
def test_operators_that_pyomo_does_not_write(read, body):
    functions = read(formula(body)).functions
    for point in (2.7, 1.2), (-2.7, 1.2), (0.3, 2.5), (-0.4, -1.5), (1.5, 1.5), (0.7, -0.2):
        assert functions.at(np.array(point)).objective == pytest.approx(OPERATORS[body](*point))


def test_a_product_of_equal_sums_is_known_to_be_convex(read):
    assert read(formula("o2 o1 v0 v1 o1 v0 v1")).convex
    assert not read(formula("o2 o1 v0 v1 o0 v0 v1")).convex


def test_names_integers_sets_and_suffixes(tmp_path):
    m = hs71()
    m.both = pyo.Var(domain=pyo.Integers, bounds=(1, 3))
    m.row, m.goal_only, m.linear = (pyo.Var(domain=pyo.Binary) for _ in range(3))
    m.more = pyo.Constraint(expr=m.both * m.row + m.linear <= 2)
    m.goal.expr += m.both * m.goal_only
    m.near = pyo.SOSConstraint(var=m.x, sos=2, weights={0: 4, 1: 1, 2: 3, 3: 2})
    for name, part, value in ("ipopt_zL_in", m.x[0], 1.5), ("scaling_factor", m.c[1], 8):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.EXPORT))
        m.component(name)[part] = value
    problem = read_nl(written(m, tmp_path))
    names = np.array(problem.variable_names)
    assert set(names[problem.discrete]) == {"both", "row", "goal_only", "linear"}
    assert problem.objective_name == "goal" and set(problem.row_names) == {"c[0]", "c[1]", "more"}
    ((_, level, members),) = problem.special_sets
    assert level == 2 and names[members].tolist() == ["x[1]", "x[3]", "x[2]", "x[0]"]
    assert dict(zip(names, problem.start.z, strict=True))["x[0]"] == 1.5
    assert problem.scaling[1][1 + problem.row_names.index("c[1]")] == 8


def test_the_names_of_another_model_are_not_used(read, tmp_path):
    (tmp_path / "m.col").write_text("a\nb\n")
    with pytest.warns(OptmodelWarning, match="m.col' is ignored: it has 2 names"):
        assert list(read(TEXT).variable_names) == ["v0", "v1", "v2", "v3"]


def test_repeated_names_are_told_apart(read, tmp_path):
    (tmp_path / "m.col").write_text("a\na\na#2\na\n")
    assert list(read(TEXT).variable_names) == ["a", "a#3", "a#2", "a#4"]


def test_depth_and_sharing_cost_no_more_than_the_file(read):
    deep = read(formula("o16 o0 n1 " * 50_000 + "v0"))
    assert deep.functions.at(np.array([3.0, 0])).objective == 3
    # Each of 200 defined variables is the mean of two uses of the one before.
    chain = "".join(f"V{k} 0 0|o2|n0.5|o0|v{k - 1}|v{k - 1}|" for k in range(2, 202))
    doubled = read(formula("o41 v201", 200, chain))
    assert doubled.functions.at(np.array([0, 3.0])).objective == pytest.approx(math.sin(3))
    assert len(doubled.functions.evaluator.graph.terms.form) < 2000


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"g3", b"x3", "line 1: this is not an .nl file"),
        (b" 4 3 1 3 0", b" 4 -3 1", "line 2: expected 3 or more whole numbers, and found '4 -3 1'"),
        (
            b" 4 3 1 3 0",
            b" 4000000000000 3 1",
            "line 2: the header announces 4,000,000,000,000 var",
        ),
        (b" 0 0 0 0 0\t# discrete", b" 9 0 0 0 0\t#", "line 7: the nonlinear and integer"),
        (b"1 70000", b"7 70000", "line 18: expected a kind of bound"),
        (b"1 70000", b"1 nan", "line 18: -inf and nan cannot be"),
        (b"0 1.5", b"0 1,5", "line 21: expected an integer, a number, and found '0 1,5'"),
        (b"0 1.5", b"4 1.5", "line 21: the index 4 is not from 0 to 3"),
        (b"x2", b"x99999999999", "line 20: the segment announces 99,999,999,999 entries"),
        (b"C1", b"C0", "line 31: the segment C0 comes twice"),
        (b"C2", b"C3", "line 33: C3 is not among the 3"),
        (b"o54", b"o99", "line 36: there is no operator o99"),
        (b"o54\n4", b"o54\n5", "line 54: expected an operator, a variable or a number: 'k3'"),
        (b"v2\nv2", b"v2\nv7", "line 43: v7 is neither a variable nor defined"),
        (b"n0.5", b"ninf", "line 40: the constant inf is not finite"),
        (b"n0.5", b"o2\nn1e200\nn1e200", "'o0' holds a coefficient that overflows"),
    ],
)
def test_a_fault_is_placed_and_explained(read, old, new, cause):
    assert TEXT.count(old) == 1
    with pytest.raises(ModelError, match=cause):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "what"),
    [
        (b" 4 3 1 3 0", b" 4 3 1 3 0 1", "logical constraints"),
        (b"C0", b"F0 1 -1 h_steam\nC0", "imported function 'h_steam'"),
        (b"o54", b"o74", "alldiff"),
    ],
)
def test_what_no_solver_takes_is_refused(read, old, new, what):
    with pytest.raises(UnsupportedModelError, match=what):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize("data", [TEXT, BINARY, gzip.compress(TEXT)], ids=["g", "b", "gz"])
def test_every_truncation_is_noticed(read, data):
    for length in range(len(data)):
        with pytest.raises(ModelError, match=r"line \d+: |byte \d+: |truncated gzip"):
            read(data[:length])


def test_limits_are_met_without_allocating(read, monkeypatch):
    monkeypatch.setattr(source, "LARGEST_FILE", 10_000_000)
    monkeypatch.setattr(header, "MOST_COMPONENTS", 3)
    bomb, absurd = (
        gzip.compress(bytes(1_000_000)) * 1000,
        TEXT.replace(b" 4 3 1", b" 999999999 3 1"),
    )
    tracemalloc.start()
    try:
        with pytest.raises(ProblemTooLargeError, match="over 10,000,000 bytes"):
            read(bomb)
        with pytest.raises(ModelError, match="more than the file's"):
            read(absurd)
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()


def mutated(data, draw):
    words = (
        b"0 1 -1 2 54 64 1e999 nan 99999999999999999999 o2 o54 o5 o3 v0 v4 V4 n0 b r \xff".split()
    )
    pieces = data.split(b"\n") if draw.random() < 0.6 else [bytes([byte]) for byte in data]
    by_line = len(pieces) < len(data)
    for _ in range(draw.randint(1, 3)):
        k = draw.randrange(len(pieces))
        fields = pieces[k].split() or [b""]
        fields[draw.randrange(len(fields))] = draw.choice(words)
        choices = (
            [],
            [pieces[k]] * 2,
            [draw.choice(pieces)],
            [b" ".join(fields)],
            [draw.randbytes(1)],
        )
        pieces[k : k + 1] = draw.choice(choices)
    return (b"\n" if by_line else b"").join(pieces)


def test_a_damaged_file_is_read_or_refused(read, trials=1500):
    draw, accepted = random.Random(0), 0
    rich = formula(f"o54 {len(OPERATORS) + 1} v2 {' '.join(OPERATORS)}", 1, "V2 1 0|0 2|o44|v1|")
    for _ in range(trials):
        try:
            problem = read(mutated(draw.choice([TEXT, BINARY, rich.encode()]), draw))
        except OptmodelError:
            continue
        accepted += 1
        with np.errstate(all="ignore"):
            assert len(problem.functions.at(problem.start.x).gradient()) == problem.n
    assert 0.02 * trials < accepted < 0.5 * trials
