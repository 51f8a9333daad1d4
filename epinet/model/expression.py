"""The arithmetic of model rates: parsed to a small tree over a fixed list of operations."""

import ast
import functools
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from epinet import limits
from epinet.errors import InputError, unknown
from epinet.wording import count

# A number, a name, or an operation followed by its operands.
Expression: TypeAlias = float | str | tuple[Any, ...]


def _divide(top: Any, bottom: Any) -> Any:
    if isinstance(bottom, float) and bottom:
        return np.divide(top, bottom)
    # Many valid rates are 0/0 in an empty region.
    return np.where(bottom == 0, 0.0, top / np.where(bottom == 0, 1.0, bottom))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": _divide,
    "**": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
}
FUNCTIONS = tuple(name for name in OPERATIONS if name.isalpha())
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}


@functools.lru_cache(maxsize=1024)
def parse(text: str, with_dots: bool = False) -> Expression:
    """The tree of an expression such as `zeta_0 + zeta_1 * min(icu_load, 1)`.

    `with_dots`, `a.b` is one name.
    """
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"an expression may have {limits.EXPRESSION_CHARACTERS} characters")
    try:
        with warnings.catch_warnings(action="ignore"):
            syntax = ast.parse(" ".join(text.split()), mode="eval").body
        syntax = _DottedNames().visit(syntax) if with_dots else syntax
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{text!r} is not arithmetic; write it as in 0.5 * gamma") from None
    return _tree(syntax, 0)


class _DottedNames(ast.NodeTransformer):
    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if isinstance(node.value, ast.Name):
            return ast.Name(f"{node.value.id}.{node.attr}")
        return node


def _tree(node: ast.expr, depth: int) -> Expression:
    if depth > limits.EXPRESSION_DEPTH:
        raise InputError(f"an expression may nest {limits.EXPRESSION_DEPTH} operations deep")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if number > limits.LARGEST:
                raise InputError(f"a number may be at most {limits.LARGEST:g}")
            return float(number)
        case ast.Name(id=name):
            return math.pi if name == "pi" else name
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return ("*", -1.0, _tree(operand, depth + 1))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return (_OPERATORS[type(op)], _tree(left, depth + 1), _tree(right, depth + 1))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(unknown("function", name, FUNCTIONS))
            needed = 2 if name in ("min", "max") else 1
            if len(arguments) != needed:
                raise InputError(f"{name} takes {count(needed, 'value')}")
            return (name, *(_tree(argument, depth + 1) for argument in arguments))
    raise InputError(
        f"{ast.unparse(node)!r} is not allowed; use numbers, names, + - * / ** and "
        + ", ".join(FUNCTIONS)
    )


def names_in(expression: Expression) -> set[str]:
    if isinstance(expression, tuple):
        return set().union(*map(names_in, expression[1:]))
    return {expression} if isinstance(expression, str) else set()


def names_in_numerator(expression: Expression) -> set[str]:
    """The names that are not only divided by or subtracted: I, in `I / (S + I) - R`."""
    if not isinstance(expression, tuple):
        return names_in(expression)
    operands = expression[1:2] if expression[0] in ("/", "-") else expression[1:]
    return set().union(*map(names_in_numerator, operands))


def is_proportional(expression: Expression, name: str) -> bool:
    """Whether the expression is `name` times something that does not contain it."""
    match expression:
        case ("*", left, right) if name not in names_in(left):
            return is_proportional(right, name)
        case ("*" | "/", left, right) if name not in names_in(right):
            return is_proportional(left, name)
    return expression == name


def is_additive(expression: Expression, names: Collection[str]) -> bool:
    """Whether it is a sum of terms, each one of the names times something without any of them."""
    match expression:
        case ("+" | "-", left, right):
            return is_additive(left, names) and is_additive(right, names)
        case ("*", left, right) if names_in(left).isdisjoint(names):
            return is_additive(right, names)
        case ("*" | "/", left, right) if names_in(right).isdisjoint(names):
            return is_additive(left, names)
    return expression in names


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """The value of the expression, elementwise over the arrays in `values`."""
    if isinstance(expression, tuple):
        return OPERATIONS[expression[0]](*(evaluate(part, values) for part in expression[1:]))
    return values[expression] if isinstance(expression, str) else expression


def divisions_in(expression: Expression) -> Iterator[tuple[Expression, Expression]]:
    """The top and bottom of each division whose bottom could be zero."""
    if isinstance(expression, tuple):
        operation, *operands = expression
        if operation == "/" and (not isinstance(operands[1], float) or operands[1] == 0):
            yield operands[0], operands[1]
        for operand in operands:
            yield from divisions_in(operand)
