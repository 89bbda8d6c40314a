"""Vectors of a reduced problem as tables for the history: by name, and in the user's units."""

from __future__ import annotations

from optmodel import Problem
from optmodel.numerics.arrays import Floats
from optmodel.result import Tables, by_name


def variable_tables(problem: Problem, gradient: Floats, **moves: Floats) -> Tables:
    """A gradient, in the model's own sense, and some changes of the variables."""
    unit = problem.functions.column_unit
    weight = problem.functions.output_scale[0]
    vectors = {"gradient": gradient / (unit * weight), **{k: v * unit for k, v in moves.items()}}
    return {name: by_name(problem.variable_names, v + 0.0) for name, v in vectors.items()}


def row_tables(problem: Problem, penalty: Floats, y: Floats, **amounts: Floats) -> Tables:
    """The penalties as the method has them, the multipliers y, and some amounts of each row."""
    weight = problem.functions.output_scale[0]
    scale = problem.functions.output_scale[1:]
    vectors = {"penalty": penalty, "multiplier": y * scale / weight}
    vectors |= {name: amount / scale for name, amount in amounts.items()}
    return {name: by_name(problem.row_names, v + 0.0) for name, v in vectors.items()}
