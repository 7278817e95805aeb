"""Formulas, which formulaic parses and evaluates, and the limits that keep one from being a program.

formulaic evaluates a term as Python. A saved result holds its formula, so every term is first checked to be nothing but
arithmetic on columns, and calls of the functions listed here. Those also give the same value for a row whatever the
other rows are, or else keep their state, so new data is coded as the fitted data was.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from diph_bayes.errors import InputError

_TRANSFORMS = ("I", "C", "center", "scale", "standardize", "poly", "bs", "cr", "cc", "cs")
_SHORTHANDS = ("log", "log2", "log10", "exp", "exp2", "exp10", "Treatment", "Sum", "Helmert", "Diff", "Poly")
_NUMPY = (
    *("abs", "ceil", "clip", "cos", "exp", "floor", "log", "log10", "log1p", "log2", "maximum", "minimum", "pi"),
    *("power", "sign", "sin", "sqrt", "square", "tanh", "where"),
)
_CONTRASTS = ("treatment", "sum", "helmert", "diff", "poly", "SAS")
_ALLOWED = {*_TRANSFORMS, *_SHORTHANDS, *(f"np.{x}" for x in _NUMPY), *(f"contr.{x}" for x in _CONTRASTS)}
_QUOTED_NAME = re.compile(r"`([^`]*)`")
# formulaic pastes a term's text between quotes, so these could end the text and begin code.
_BREAKS_OUT = re.compile(r"[\"'`\\]")
_ADVICE = "Compute it as a column of the covariates instead."


class Formula(NamedTuple):
    """`columns` are those that it reads, and `as_levels` those among them that `C()` is given whole."""

    text: str
    parsed: Any
    columns: tuple[str, ...]
    as_levels: frozenset[str]


def parse(text: Any) -> Formula:
    import formulaic

    if not isinstance(text, str):
        raise InputError(f"formula must be text, such as 'age + sex', not {type(text).__name__}.")
    try:
        parsed = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError, LookupError) as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(f"Cannot read the formula {text!r}: {cause}") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError(f"The formula {text!r} must be a right-hand side alone, such as 'age + sex', with no ~ or |.")
    if "1" not in map(str, parsed):
        raise InputError(f"The formula {text!r} must keep its intercept, which is each node's popularity.")
    columns: list[str] = []
    as_levels: set[str] = set()
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif factor.eval_method.value == "python" or not re.fullmatch(r"[\d.]+", factor.expr):
            term = _Term(factor.expr)
            columns += term.columns(term.tree)
            as_levels |= term.as_levels
    return Formula(text, parsed, tuple(dict.fromkeys(columns)), frozenset(as_levels))


class _Term:
    """One factor that formulaic would evaluate as Python."""

    def __init__(self, text: str) -> None:
        from formulaic.utils.code import sanitize_variable_names

        self.text = text
        self.aliases: dict[str, str] = {}
        self.as_levels: set[str] = set()
        if any(map(_BREAKS_OUT.search, _QUOTED_NAME.findall(text))):
            raise self.refusal("a name with a quotation mark")
        try:
            self.tree = ast.parse(sanitize_variable_names(text, {}, self.aliases), mode="eval").body
        except (SyntaxError, LookupError):
            raise self.refusal("text that is not an expression") from None

    def refusal(self, what: str) -> InputError:
        return InputError(f"The term {self.text} has {what}, which a formula cannot hold. {_ADVICE}")

    def columns(self, node: ast.expr) -> Iterator[str]:
        """Those that an expression reads. Anything that is not known to be harmless is refused."""
        match node:
            case ast.Name(id=name):
                yield self.aliases.get(name, name)
            case ast.Constant(value=value):
                if isinstance(value, str) and (_BREAKS_OUT.search(value) or not value.isprintable()):
                    raise self.refusal("text with a quotation mark or an escape")
            case ast.Attribute() if ast.unparse(node) in _ALLOWED:
                pass
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name)) as quoted], keywords=[]):
                yield from self.columns(quoted)
                yield name
            case ast.Call():
                yield from self._call(node)
            case ast.BinOp():
                yield from self._arithmetic(node)
            case ast.UnaryOp(operand=operand):
                yield from self.columns(operand)
            case ast.Compare(left=left, comparators=parts):
                for part in (left, *parts):
                    yield from self.columns(part)
            case ast.List(elts=parts) | ast.Tuple(elts=parts):
                for part in parts:
                    yield from self.columns(part)
            case _:
                raise self.refusal(ast.unparse(node))

    def _call(self, node: ast.Call) -> Iterator[str]:
        name = ast.unparse(node.func)
        if name not in _ALLOWED:
            raise self.refusal(f"the function {name}")
        if any(keyword.arg is None or keyword.arg.startswith("_") for keyword in node.keywords):
            raise self.refusal("a private argument")
        for place, argument in enumerate([*node.args, *(keyword.value for keyword in node.keywords)]):
            is_contrast = name == "C" and isinstance(argument, ast.Name) and place and argument.id in _SHORTHANDS
            if not is_contrast:
                yield from self.columns(argument)
        if name == "C" and node.args and isinstance(node.args[0], ast.Name):
            self.as_levels.update(self.columns(node.args[0]))

    def _arithmetic(self, node: ast.BinOp) -> Iterator[str]:
        """Python would multiply a list, or raise a whole number to a power, until the memory was gone."""
        found = [*self.columns(node.left), *self.columns(node.right)]
        repeats = any(isinstance(getattr(side, "value", None), str | bytes) for side in (node.left, node.right))
        repeats |= any(isinstance(side, ast.List | ast.Tuple) for side in (node.left, node.right))
        is_small_power = isinstance(node.left, ast.Constant) and len(ast.unparse(node.right)) <= 2
        grows = isinstance(node.op, ast.Pow | ast.LShift) and not found and not is_small_power
        if repeats or grows:
            raise self.refusal(ast.unparse(node))
        yield from found
