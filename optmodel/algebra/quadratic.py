"""Quadratic forms within a sum: finding them, and writing a convex one as a sum of squares."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from itertools import product

import numpy as np

from ..numerics.arrays import EPSILON, Floats, Ints, scatter
from ..numerics.libraries import sp
from ..stopping import check_deadline
from .symbolic import Algebra, Atom, Monomial, Sum, add, is_affine, multiplied_out, opened

#: With its diagonal scaled to 1, a matrix whose data were rounded may show an eigenvalue this far
#: below 0. It counts as semidefinite only if that cannot matter within the box.
EIGENVALUE_SLACK = 1e-11
#: What such an eigenvalue may take from the form anywhere in the box: a tenth of the tolerance on
#: a constraint, and of the absolute gap.
NEGLIGIBLE_DIP = 1e-7
#: The largest order that is factorised as a dense matrix.
LARGEST_DENSE_FORM = 1500
#: Brackets are multiplied out if that takes this many products, a tenth of a second's worth,
MOST_PRODUCTS = 50_000
#: or this many for each term that was written.
PRODUCTS_BY_TERM = 8
#: The most operations on fractions in an exact test, at about 3 microseconds each.
MOST_EXACT_OPERATIONS = 10_000


def is_quadratic(monomial: Monomial) -> bool:
    """Whether it is the square of an affine atom, or the product of two."""
    if len(monomial) == 1:
        return monomial[0][1] == 2 and monomial[0][0].affine
    return len(monomial) == 2 and all(p == 1 and atom.affine for atom, p in monomial)


def _factors(monomial: Monomial) -> tuple[Sum, Sum]:
    return opened(monomial[0][0].content), opened(monomial[-1][0].content)


def blocks(terms: Sum) -> list[Sum]:
    """Quadratic terms, in groups that share no variable."""
    leader: dict[Atom, Atom] = {}

    def find(atom: Atom) -> Atom:
        while (above := leader.setdefault(atom, atom)) is not atom:
            leader[atom] = leader[above]
            atom = leader[above]
        return atom

    for monomial in terms:
        first = find(monomial[0][0])
        for atom, _ in monomial:
            leader[find(atom)] = first
            if atom.bracket:
                for inner in filter(None, opened(atom.content)):
                    leader[find(inner[0][0])] = first
    groups: dict[Atom, Sum] = {}
    for monomial, weight in terms.items():
        groups.setdefault(find(monomial[0][0]), {})[monomial] = weight
    return list(groups.values())


def written_size(terms: Sum) -> int:
    """The terms of a sum, with those within its brackets."""
    return sum(len(atom.content) for monomial in terms for atom, _ in monomial)


def expanded(terms: Sum) -> Sum | None:
    """Affine and quadratic terms in the variables themselves. None if there would be too many."""
    nested = {m: w for m, w in terms.items() if any(a.bracket for a, _ in m) and not is_affine(m)}
    total = opened({m: w for m, w in terms.items() if m not in nested})
    pairs = [(_factors(m), weight) for m, weight in nested.items()]
    products = sum(len(a) * len(b) for (a, b), _ in pairs)
    if products > max(MOST_PRODUCTS, PRODUCTS_BY_TERM * written_size(terms)):
        return None
    for factors, weight in pairs:
        check_deadline()
        add(total, multiplied_out(*factors), weight)
    return total


def symmetric(
    places: Ints, values: Floats, order: int, sparse: bool = False
) -> Floats | sp.csr_matrix:
    """A + A', from A's rows and columns. It is dense unless it is `sparse` or too large."""
    rows, columns = places
    if order <= LARGEST_DENSE_FORM and not sparse:
        half = scatter(rows * order + columns, values, order * order).reshape(order, order)
    else:
        half = sp.csr_matrix((values, (rows, columns)), (order, order))
    return half + half.T


def matrix_of(terms: Sum) -> tuple[list[Atom | None], Floats | sp.csr_matrix]:
    """The v and the symmetric Q for which an expanded sum is v'Qv. In v, None stands for 1."""
    place: dict[Atom | None, int] = {}
    rows, columns = [], []
    for monomial in terms:
        a, b, *_ = *(atom for atom, p in monomial for _ in range(int(p))), None, None
        rows.append(place.setdefault(a, len(place)))
        columns.append(place.setdefault(b, len(place)))
    places = np.array((rows, columns), np.intp)
    return list(place), symmetric(places, np.array([*terms.values()], float), len(place)) / 2


def semidefinite(
    matrix: Floats | sp.csr_matrix, reach: Floats, dip: float = NEGLIGIBLE_DIP
) -> bool | None:
    """Whether x'Qx is convex, or within `dip` of a convex form while each |x| is in its `reach`.

    None if it is singular to rounding and the box is so wide that this could matter.
    """
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():  # every variable has some entry, so a zero here makes a saddle
        return False
    unit = diagonal**-0.5
    scaled = (
        matrix * np.outer(unit, unit)
        if isinstance(matrix, np.ndarray)
        else sp.diags(unit) @ matrix @ sp.diags(unit)
    )
    with np.errstate(over="ignore"):
        harmless = min(EIGENVALUE_SLACK, dip / float(diagonal @ reach**2))
    rounding = 2 * (len(unit) + 1) * EPSILON  # the backward error of Cholesky's method
    if _has_factor(scaled, harmless - rounding):
        return True
    return None if _has_factor(scaled, EIGENVALUE_SLACK) else False


def is_semidefinite(
    terms: Sum, flat: Sum, sign: float = 1.0, dip: float = NEGLIGIBLE_DIP
) -> bool | None:
    """The same for `sign` times a sum, where `flat` is its expanded form, whole or in part."""
    atoms, matrix = matrix_of(flat)
    reach = np.array([max(-atom.low, atom.high) if atom else 1.0 for atom in atoms])
    found = semidefinite(sign * matrix, reach, dip)
    if found is None and _exactly_semidefinite(terms, sign, with_constant=None in atoms):
        return True
    return found


def _exactly_semidefinite(terms: Sum, sign: float, with_constant: bool) -> bool:
    """By elimination in fractions, from the brackets: expanding them has rounded already."""
    if len(terms) ** 1.5 > MOST_EXACT_OPERATIONS:  # what a dense form of that many terms takes
        return False
    matrix: dict[Monomial, dict[Monomial, Fraction]] = {}
    operations = 0

    def subtract(a: dict[Monomial, Fraction], b: dict[Monomial, Fraction], by: Fraction) -> bool:
        """Take `by` a b' from the matrix. False if that would take too many operations."""
        nonlocal operations
        operations += len(a) * len(b)
        if operations > MOST_EXACT_OPERATIONS:
            return False
        for i, j in product(a, b):
            row = matrix.setdefault(i, {})
            row[j] = row.get(j, 0) - by * a[i] * b[j]
        return True

    for monomial, weight in terms.items():
        factors = _factors(monomial) if is_quadratic(monomial) else (opened({monomial: 1}), {(): 1})
        a, b = ({m: Fraction(w) for m, w in f.items() if m or with_constant} for f in factors)
        by = Fraction(-sign * weight)
        if not (subtract(a, b, by) and subtract(b, a, by)):
            return False
    while matrix:
        i, row = matrix.popitem()
        pivot, rest = row.get(i, 0), {j: value for j, value in row.items() if value and j in matrix}
        if pivot < 0 or (rest and not (pivot and subtract(rest, rest, 1 / Fraction(pivot)))):
            return False
    return True


def _has_factor(matrix: Floats | sp.csr_matrix, shift: float) -> bool:
    """Whether the matrix, with this added to its diagonal, has a Cholesky factor."""
    order = matrix.shape[0]
    try:
        if isinstance(matrix, np.ndarray):
            return bool(np.isfinite(np.linalg.cholesky(matrix + shift * np.eye(order))).all())
        from ..numerics.cholesky import sparse_factors  # few models need it, and it loads slowly

        factors = sparse_factors(matrix + shift * sp.identity(order))
        return factors is not None and bool((factors.pivots > 0).all())
    except (np.linalg.LinAlgError, ValueError):
        return False


def squares(matrix: Floats, own_share: float) -> tuple[Floats, Iterable[Floats]]:
    """The d >= 0 and the vectors l for which a semidefinite Q is diag(d) + sum l l'.

    d is `own_share` of the largest multiple of Q's diagonal that leaves the rest semidefinite.
    """
    from scipy.linalg.lapack import dpstrf

    size = np.sqrt(matrix.diagonal())
    unit = matrix / np.outer(size, size)
    least = own_share * np.linalg.eigvalsh(unit)[0] if own_share else 0.0
    if least <= 1e-3:  # so small a share of the diagonal is not worth squares of its own
        least = 0.0
    factor, order, rank, _ = dpstrf(unit - least * np.eye(len(size)), EIGENVALUE_SLACK)
    vectors = np.zeros((rank, len(size)))
    vectors[:, order - 1] = np.triu(factor)[:rank]
    vectors[abs(vectors) < 1e-14] = 0.0  # the rounding of entries that are 0
    return least * size**2, vectors * size


def as_squares(algebra: Algebra, terms: Sum, own_share: float = 0.0) -> Sum | None:
    """An expanded semidefinite form as a sum of squares, unless it is too large for that."""
    atoms, matrix = matrix_of(terms)
    if len(atoms) > LARGEST_DENSE_FORM:
        return None
    bases: list[Monomial] = [((atom, 1.0),) if atom else () for atom in atoms]
    own, vectors = squares(matrix, own_share)
    total: Sum = {}
    for base, weight in zip(bases, own.tolist(), strict=True):
        add(total, algebra.power({base: 1.0}, 2.0), weight)
    for vector in vectors:
        size = float(abs(vector).max())
        form = {bases[k]: float(vector[k]) / size for k in vector.nonzero()[0].tolist()}
        add(total, algebra.power(form, 2.0), size**2)
    return total
