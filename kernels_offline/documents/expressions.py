"""Arithmetic written by users. It is parsed into steps for a stack of arrays, never handed to `eval`."""

import math
import numbers
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from faultwave.arrays import Floats
from kernels_offline.documents.values import child, describe, mapping, plain, suggest
from kernels_offline.errors import ModelError

Parameters: TypeAlias = Mapping[str, float]
NO_PARAMETERS: Parameters = MappingProxyType({})

MAX_LENGTH = 10_000
MAX_NESTING = 50
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_DASHES = str.maketrans("−–", "--")
_SPELLINGS = {"**": "^", "×": "*", "·": "*"}
_CURLY_QUOTES = "“”„‘’"  # a word processor's, which YAML leaves in the text


def _step(x: ArrayLike) -> Any:
    return np.heaviside(x, 1.0)


_UNARY: dict[str, Callable[..., Any]] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "arcsin": np.arcsin, "arccos": np.arccos, "arctan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh,
    "exp": np.exp, "log": np.log, "ln": np.log, "log10": np.log10, "log2": np.log2,
    "sqrt": np.sqrt, "abs": np.abs, "sign": np.sign, "step": _step,
}  # fmt: skip
_BINARY: dict[str, Callable[..., Any]] = {
    "min": np.minimum, "max": np.maximum, "pow": np.power, "atan2": np.arctan2, "hypot": np.hypot,
}  # fmt: skip
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


class _Variable(NamedTuple):
    """A step that pushes one of the variables onto the stack."""

    position: int


class _Call(NamedTuple):
    """A step that replaces the top `arity` values of the stack by a function of them."""

    function: Callable[..., Any]
    arity: int


_Steps: TypeAlias = tuple[float | _Variable | _Call, ...]


@dataclass(frozen=True)
class Expression:
    """A vectorised function of the variables that it was compiled for, in their order."""

    steps: _Steps  # in postfix order, so that a long sum needs no recursion

    def __call__(self, *variables: ArrayLike) -> Floats:
        """The values, in the variables' broadcast shape. They are NaN or infinite where undefined."""
        arrays = [np.asarray(variable, dtype=float) for variable in variables]
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, _Call):
                    stack[-step.arity :] = [step.function(*stack[-step.arity :])]
                else:
                    stack.append(arrays[step.position] if isinstance(step, _Variable) else step)
        return np.full(np.broadcast_shapes(*(array.shape for array in arrays)), stack[0], dtype=float)

    @property
    def constant(self) -> float | None:
        """The value, if it depends on no variable."""
        return _constant(self.steps)

    @property
    def uses(self) -> frozenset[int]:
        """The positions of the variables that it depends on."""
        return frozenset(step.position for step in self.steps if isinstance(step, _Variable))

    def switches(self) -> Iterator["Expression"]:
        """The parts whose change of sign makes a step or a kink, inner ones first."""
        for function, arguments in self._calls():
            if function in (_step, np.abs, np.sign):
                yield Expression(arguments[0])
            elif function in (np.minimum, np.maximum):
                yield Expression(_apply(np.subtract, *arguments))

    def divisors(self) -> Iterator["Expression"]:
        """The parts whose zeros make it singular."""
        for function, arguments in self._calls():
            if function is np.divide:
                yield Expression(arguments[1])
            elif function is np.tan:
                yield Expression(_apply(np.cos, *arguments))
            elif function in (np.log, np.log10, np.log2) or (
                function is np.power and (_constant(arguments[1]) or 0) < 0
            ):
                yield Expression(arguments[0])

    def _calls(self) -> Iterator[tuple[Callable[..., Any], list[_Steps]]]:
        stack: list[_Steps] = []
        for step in self.steps:
            if isinstance(step, _Call):
                arguments = stack[-step.arity :]
                yield step.function, arguments
                stack[-step.arity :] = [(*sum(arguments, ()), step)]
            else:
                stack.append((step,))


def compile_expression(
    value: object, key: str, variables: Sequence[str] = (), parameters: Parameters = NO_PARAMETERS
) -> Expression:
    """A number, or the text of an expression, as a function of `variables`."""
    value = plain(value)
    if isinstance(value, str):
        steps = _Parser(value, key, variables, parameters).parse()
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            steps = (float(value),)
        except OverflowError:
            raise ModelError("this number is too large; rescale it", key) from None
    else:
        raise ModelError(f"expected a number or an expression, but found {describe(value)}", key)
    if not all(math.isfinite(step) for step in steps if isinstance(step, float)):
        raise ModelError(f"expected a finite number, but found {describe(value)}", key)
    return Expression(steps)


def number(value: object, key: str, parameters: Parameters = NO_PARAMETERS) -> float:
    """A finite number, which may be written as an expression in the parameters."""
    return float(compile_expression(value, key, (), parameters)())


def positive(value: object, key: str, parameters: Parameters = NO_PARAMETERS) -> float:
    """Read a number that must be above 0."""
    result = number(value, key, parameters)
    if result <= 0:
        raise ModelError(f"must be positive, but is {result:g}", key)
    return result


def not_negative(value: object, key: str, parameters: Parameters = NO_PARAMETERS) -> float:
    """Read a number that must be 0 or more."""
    result = number(value, key, parameters)
    if result < 0:
        raise ModelError(f"must be 0 or more, but is {result:g}", key)
    return result


def count(value: object, key: str, parameters: Parameters = NO_PARAMETERS) -> int:
    """Read a whole number that must be 0 or more."""
    result = not_negative(value, key, parameters)
    if not math.isclose(result, round(result), rel_tol=1e-12):
        raise ModelError(f"must be a whole number, but is {result:g}", key)
    return round(result)


def _constant(steps: _Steps) -> float | None:
    return steps[0] if len(steps) == 1 and isinstance(steps[0], float) else None


def _apply(function: Callable[..., Any], *arguments: _Steps) -> _Steps:
    """The steps of a call, worked out at once where no variable can change the result."""
    constants = [_constant(argument) for argument in arguments]
    if None not in constants:
        with np.errstate(all="ignore"):
            return (float(function(*constants)),)
    # A parameter set to 0 switches its term off, and the solvers can skip the entry.
    if (function is np.multiply and 0 in constants) or (function is np.divide and constants[0] == 0):
        return (0.0,)
    return (*sum(arguments, ()), _Call(function, len(arguments)))


class _Parser:
    """Parses an expression by recursive descent, as a sum of products of signed powers."""

    def __init__(self, source: str, key: str, variables: Sequence[str], parameters: Parameters) -> None:
        if len(source) > MAX_LENGTH:
            raise ModelError(f"this expression has over {MAX_LENGTH:,} characters; shorten it", key)
        self.source, self.key = source, key
        self.variables, self.parameters = variables, parameters
        tokens = _TOKEN.findall(source.strip(_CURLY_QUOTES).translate(_DASHES))
        self.tokens = ["", *(_SPELLINGS.get(token, token) for token in reversed(tokens))]
        self.nesting = 0

    def parse(self) -> _Steps:
        steps = self.sum()
        self.expect("")
        return steps

    def sum(self) -> _Steps:
        steps = self.product()
        while operator := self.take("+", "-"):
            steps = self.apply(_OPERATORS[operator], steps, self.product())
        return steps

    def product(self) -> _Steps:
        steps = self.power()
        while operator := self.take("*", "/"):
            steps = self.apply(_OPERATORS[operator], steps, self.power())
        return steps

    def power(self) -> _Steps:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep; simplify it")
        if sign := self.take("+", "-"):
            steps = self.apply(np.negative, self.power()) if sign == "-" else self.power()
        else:
            steps = self.atom()
            if self.take("^"):
                steps = self.apply(np.power, steps, self.power())
        self.nesting -= 1
        return steps

    def atom(self) -> _Steps:
        if self.take("("):
            steps = self.sum()
            self.expect(")")
            return steps
        token = self.tokens.pop()
        if _NUMBER.fullmatch(token):
            return (float(token),)
        if not NAME.fullmatch(token):
            self.fail(f"a number or a name is missing {f'before {token!r}' if token else 'at the end'}")
        return self.call(token) if self.take("(") else self.name(token)

    def name(self, name: str) -> _Steps:
        if name in self.variables:
            return (_Variable(self.variables.index(name)),)
        if name in self.parameters:
            return (float(self.parameters[name]),)
        if name == "pi":
            return (math.pi,)
        if name in ("z", "zeta"):
            where = "plant.D" if name == "zeta" else "Gamma, A, A0, D, H1 and the domain port"
            self.fail(f"{name} has no meaning here; it may be used only in {where}")
        if name in _UNARY or name in _BINARY:
            self.fail(f"{name} is a function; write {name}(...)")
        cure = suggest(name, [*self.parameters, *self.variables, "pi"])
        self.fail(f"unknown name {name!r} (a parameter must be defined before its use); {cure}")

    def call(self, name: str) -> _Steps:
        if name not in _UNARY and name not in _BINARY:
            if name in self.parameters or name in self.variables or name == "pi":
                self.fail(f"{name} is not a function; write {name}*(...) to multiply")
            self.fail(f"unknown function {name!r}; {suggest(name, [*_UNARY, *_BINARY])}")
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if name in _UNARY:
            if len(arguments) != 1:
                self.fail(f"{name} takes one argument, not {len(arguments)}")
            return self.apply(_UNARY[name], *arguments)
        if len(arguments) < 2 or (len(arguments) > 2 and name not in ("min", "max")):
            self.fail(f"{name} takes two arguments, not {len(arguments)}")
        steps = arguments[0]
        for argument in arguments[1:]:
            steps = self.apply(_BINARY[name], steps, argument)
        return steps

    def apply(self, function: Callable[..., Any], *arguments: _Steps) -> _Steps:
        steps = _apply(function, *arguments)
        if not math.isfinite(_constant(steps) or 0):
            self.fail("it has no finite real value; look for an overflow, a zero divisor or a negative root")
        return steps

    def take(self, *tokens: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in tokens else ""

    def expect(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token == wanted:
            return
        if not token:
            self.fail("a ')' is missing; close it, and put quotes round an expression that holds a comma")
        if token == ",":
            self.fail("unexpected ','; write decimals with a point, and no thousands separator")
        if token == "(" or NAME.fullmatch(token) or _NUMBER.fullmatch(token):
            self.fail(f"an operator is missing before {token!r}; write products with *, and no units")
        self.fail(f"unexpected {token!r}; the operators are + - * / and ^")

    def fail(self, problem: str) -> NoReturn:
        shown = repr(self.source) if len(self.source) < 100 else reprlib.repr(self.source)
        raise ModelError(f"in {shown}, {problem}", self.key)


def read_parameters(value: object) -> Parameters:
    """Read the `parameters` section, whose names may then be used in expressions."""
    parameters: dict[str, float] = {}
    for name, item in mapping(value, "parameters").items():
        key = child("parameters", name)
        if not NAME.fullmatch(name):
            raise ModelError(
                "a parameter's name must be letters, digits and _, not starting with a digit", key
            )
        if name in ("pi", "z", "zeta"):
            raise ModelError(f"{name} already has a meaning in expressions; choose another name", key)
        parameters[name] = number(item, key, parameters)
    return parameters
