"""Arithmetic over columns. The text is parsed into a tree that is walked here; it is never executed."""

import ast
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_LONGEST = 500  # characters, which also bounds the depth of the tree

Tree = str | float | tuple[Any, ...]
"""A column's name, a number, or a ufunc followed by its operands."""


@dataclass(frozen=True)
class Expression:
    text: str
    tree: Tree

    @classmethod
    def parse(cls, text: str) -> "Expression":
        try:
            if len(text) > _LONGEST:
                raise ValueError
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return cls(text, _convert(ast.parse(text.strip(), mode="eval").body))
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
            raise InputError(
                f"the weights {text[:_LONGEST]!r} are not a file, a column, or arithmetic over columns "
                "(names, numbers, + - * / ** and brackets)"
            ) from None

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(_names(self.tree)))

    def evaluate(self, columns: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """In double precision. Division by zero gives infinities, for the caller to report."""
        with np.errstate(all="ignore"):
            result = _evaluate(self.tree, columns)
        return np.ascontiguousarray(result) if result.ndim else np.full(rows, result)


def _convert(node: ast.expr) -> Tree:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)], _convert(left), _convert(right)
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], _convert(operand)
    raise ValueError


def _names(tree: Tree) -> list[str]:
    if isinstance(tree, tuple):
        return [name for operand in tree[1:] for name in _names(operand)]
    return [tree] if isinstance(tree, str) else []


def _evaluate(tree: Tree, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    if isinstance(tree, tuple):
        return tree[0](*[_evaluate(operand, columns) for operand in tree[1:]])
    return np.asarray(columns[tree] if isinstance(tree, str) else tree, np.float64)
