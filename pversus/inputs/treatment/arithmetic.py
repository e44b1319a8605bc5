"""The operations of an expression: exact on whole numbers, and otherwise in double precision."""

import math

import numpy as np

_COMPARISONS = np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal
_LOGIC = np.logical_and, np.logical_or, np.logical_not
_BITWISE = np.bitwise_and, np.bitwise_or
_DIVISIONS = np.floor_divide, np.remainder
_FRACTIONAL = np.divide, np.power, np.sqrt, np.log10, np.isfinite
_EXACT_IN_DOUBLE = 2**53


def apply(operation: np.ufunc, *operands: np.ndarray) -> np.ndarray:
    """A constant has no dimensions. What cannot be done raises an ArithmeticError."""
    if operation in _LOGIC:
        return np.asarray(operation(*map(_flags, operands)))
    if operation in _BITWISE:
        operands = tuple(map(_bits, operands))
    elif operation in _COMPARISONS:
        left, right = operands
        if operation in (np.equal, np.not_equal):
            _refuse_rounded_ids(left, right)
            _refuse_rounded_ids(right, left)
        operands = _constant_like(left, right), _constant_like(right, left)
    if operation in _FRACTIONAL or not all(map(_is_whole, operands)):
        return np.asarray(operation(*(operand.astype(np.float64, copy=False) for operand in operands)))
    if operation in _DIVISIONS and not operands[1].all():
        raise ZeroDivisionError("a whole number is divided by zero")
    sizes = [_largest(operand) + 1 for operand in operands]
    fits = (math.prod(sizes) if operation is np.multiply else sum(sizes)) < 2**63
    dtype = np.int64 if fits else object  # Python's integers are slow, but cannot overflow
    result = operation(*(operand.astype(dtype, copy=False) for operand in operands))
    return np.asarray(result, bool if operation in _COMPARISONS else dtype)


def _is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind != "f"


def _largest(whole: np.ndarray) -> int:
    return max(-int(whole.min()), int(whole.max())) if whole.size else 0


def _flags(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "b" and not ((values == 0) | (values == 1)).all():
        raise ArithmeticError("a column that stands alone must hold only 0 and 1; compare it with something")
    return values.astype(bool, copy=False)


def _bits(values: np.ndarray) -> np.ndarray:
    """Text files give whole numbers as floats."""
    if _is_whole(values):
        return values
    doubles = values.astype(np.float64)
    if not ((doubles == np.rint(doubles)) & (np.abs(doubles) < _EXACT_IN_DOUBLE)).all():
        raise ArithmeticError("& and | take whole numbers, or comparisons in brackets")
    return doubles.astype(np.int64)


def _refuse_rounded_ids(ids: np.ndarray, others: np.ndarray) -> None:
    if _is_whole(ids) and not _is_whole(others) and others.ndim and _largest(ids) >= _EXACT_IN_DOUBLE:
        raise ArithmeticError("floating-point columns, such as a text file's, do not hold 64-bit ids exactly")


def _constant_like(values: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A constant in the type of the column that it is compared with: a float32 of 0.1 equals 0.1."""
    if values.ndim or not other.ndim:
        return values
    if not _is_whole(other):
        return values.astype(other.dtype.newbyteorder("="))
    return np.array(int(values), object) if not _is_whole(values) and float(values).is_integer() else values
