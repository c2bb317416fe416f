"""The expansion in the paper's notation, to read: Y has unit diffusion, and C_k multiplies step^k / k!."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from workbench.plugin import InputError, Model, Term, terms

from ...sde.equations import Equations
from ...sde.lamperti import Lamperti
from .routes import Derived, expand

MOST_MONOMIALS = 30_000
LINE = 70  # Characters of plain text that about fill a line of LaTeX.


@dataclass(frozen=True)
class Expansion:
    """`coefficients[k]` is C_k in the model's own symbols: `X` is a state at a transition's end, `X_0` at its start."""

    title: str
    definitions: tuple[tuple[sympy.Expr, sympy.Expr], ...]  # What leads up to the coefficients.
    coefficients: Mapping[int, sympy.Expr]

    def _equations(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        return [*self.definitions, *((sympy.Symbol(f"C_{k}"), each) for k, each in self.coefficients.items())]

    def __str__(self) -> str:
        lines = (
            f"{left} = {sympy.sstr(right, order='none' if right.count_ops() > 2000 else None)}"
            for left, right in self._equations()
        )
        return "\n\n".join([self.title, *lines]).replace("**", "^")

    __repr__ = __str__

    def latex(self) -> str:
        """An `align*` of amsmath. A long sum runs over several lines."""
        lines = []
        for left, right in self._equations():
            first, *rest = _lines(right)
            lines += [f"{_latex(left)} &= {first}", *(rf"&\quad {each}" for each in rest)]
        return "\\begin{align*}\n" + " \\displaybreak[0] \\\\\n".join(lines) + "\n\\end{align*}"


def _lines(expression: sympy.Expr) -> list[str]:
    lines, length = [""], 0
    for position, term in enumerate(expression.as_ordered_terms(order=None)):
        size, text = max(len(str(each)) for each in sympy.fraction(term)), _latex(term)
        if length and length + size > LINE:
            lines, length = [*lines, ""], 0
        lines[-1] += (" + " if position and not text.startswith("-") else " " * bool(position)) + text
        length += size + 3
    return lines


def _latex(expression: sympy.Expr) -> str:
    special = {"dt": r"\Delta", "log p": r"\log p"}
    names = {each: special[each.name] for each in expression.free_symbols if each.name in special}
    names |= {each: _text(each.name) for each in expression.free_symbols if each.name.startswith("(")}
    return re.sub(r"[^\x00-\x7f]", _letter, sympy.latex(expression, symbol_names=names))


def _letter(match: re.Match[str]) -> str:
    """pdfLaTeX knows Greek only by name, and accents only in text."""
    words = (
        unicodedata.name(match[0], "").replace("MICRO SIGN", "GREEK SMALL LETTER MU").replace("LAMDA", "LAMBDA").split()
    )
    if words[:1] != ["GREEK"]:
        return rf"\text{{{match[0]}}}"
    name = words[-1].title() if "CAPITAL" in words else words[-1].lower()
    return rf"{{\ensuremath{{{sympy.latex(sympy.Symbol(name))}}}}}"


def _text(words: str) -> str:
    """A comparison with a level of the user's, so that LaTeX prints it and runs none of it."""
    spelled = {"\\": "backslash", "^": "asciicircum", "~": "asciitilde", "<": "less", ">": "greater"}
    escapes = {each: f"\\{each}" for each in "&%$#_{}"} | {each: rf"\text{name}{{}}" for each, name in spelled.items()}
    return rf"\text{{{words.translate(str.maketrans(escapes))}}}"


def display(model: Model, order: int) -> Expansion:
    derived = expand(model, order)
    sde, names = derived.sde, _Names(derived.sde)
    step = names.fresh("dt")
    series = sum(sympy.Symbol(f"C_{k}") * step**k / math.factorial(max(k, 0)) for k in derived.parts)
    density = -sympy.Rational(sde.size, 2) * sympy.log(2 * sympy.pi * step) - names.convert(derived.log_scale) + series
    definitions = [(sympy.Symbol("log p"), density)]
    if derived.transform is not None:
        definitions += _transform(derived.transform, names)
    if derived.closed:
        coefficients = {
            k: names.convert(each * math.factorial(max(k, 0)), expand=k >= 0) for k, each in derived.parts.items()
        }
    else:
        coefficients = _integrals(derived, names)
    title = f"{model.name}: the closed-form expansion of order {order}, {derived.route}.\n"
    start = ", ".join(map(str, names.starts))
    return Expansion(
        f"{title}A transition runs from {start} to {', '.join(map(str, sde.symbols.start))} in the time {step}.",
        tuple(definitions),
        coefficients,
    )


class _Names:
    """Symbols to print, none of which is a name of the model."""

    def __init__(self, sde: Equations) -> None:
        model = sde.model
        self.sde = sde
        groups = (model.states, model.parameters, model.effects, model.covariates)
        self.taken = {each.name for group in groups for each in group}
        self.starts = [self.fresh(f"{state.name}_0") for state in model.states]
        self.renamed = dict(zip(sde.symbols.start, self.starts)) | dict(zip(sde.symbols.end, sde.symbols.start))
        fixed = [
            each for each in terms.ordered([*sde.drift, *sde.shapes]) if not sde.depends([each], *sde.start, sde.time)
        ]
        equations = terms.ordered([*sde.drift, *(each for row in sde.diffusion for each in row)])
        bases = [each.args[0] for each in equations if each.op == "where" and each.args[1].op == "exp"]
        self.bases = {*bases, *sde.at_end(bases)}
        sums = [self._unguarded(each) for each in fixed if each.op in ("add", "sub")]
        self.held = {each: terms.variable(f"held:{i}") for i, each in enumerate(sums)}

    def _unguarded(self, term: Term) -> Term:
        """Without the branches that keep a power finite where its base is zero."""
        while guards := {
            each: each.args[1]
            for each in terms.ordered([term])
            if each.op == "where" and each.args[0] in self.bases and each.args[0].op == "abs"
        }:
            self.bases |= {*terms.substitute(list(self.bases), guards)}
            term = terms.substitute([term], guards)[0]
        return term

    def expression(self, term: Term) -> sympy.Expr:
        """In the model's own symbols, with powers as powers."""
        return _powers(terms.to_sympy(self._unguarded(term)))

    def fresh(self, name: str) -> sympy.Symbol:
        while name in self.taken:
            name += "'"
        self.taken.add(name)
        return sympy.Symbol(name, real=True)

    def convert(self, term: Term, expand: bool = False) -> sympy.Expr:
        if _monomials(term) > MOST_MONOMIALS:
            raise InputError(
                f"{self.sde.model.source}: the coefficients of this order are too long to print, though a fit can use "
                "them.\nAsk for a lower --order."
            )
        if not expand:
            return self.expression(term).xreplace(self.renamed)
        # The model's own sums of parameters stay whole, and each product of parameters is written once.
        expanded = _powers(terms.to_sympy(terms.substitute([self._unguarded(term)], self.held)[0], expand=True))
        data = (*self.renamed, self.sde.symbols.time)
        groups: dict[sympy.Expr, list[sympy.Expr]] = {}
        for monomial in sympy.Add.make_args(expanded):
            factor, rest = monomial.as_independent(*data, as_Add=False)
            number, factor = factor.as_coeff_Mul()
            groups.setdefault(factor, []).append(number * rest)
        grouped = sympy.Add(*(_product(factor, sympy.Add(*parts)) for factor, parts in groups.items()))
        return grouped.xreplace(
            self.renamed | {terms.to_sympy(name): self.expression(each) for each, name in self.held.items()}
        )


def _powers(expression: sympy.Expr) -> sympy.Expr:
    """exp(g log x) as x^g."""
    replacements = {}
    for each in expression.atoms(sympy.exp):
        logs = [factor for factor in sympy.Mul.make_args(each.args[0]) if isinstance(factor, sympy.log)]
        if len(logs) == 1:
            replacements[each] = _powers(logs[0].args[0]) ** _powers(each.args[0] / logs[0])
    return expression.xreplace(replacements)


def _product(factor: sympy.Expr, total: sympy.Expr) -> sympy.Expr:
    number, rest = total.as_content_primitive() if total.is_Add else (1, total)
    if rest.could_extract_minus_sign():
        number, rest = -number, -rest
    return sympy.Mul(number, factor, rest)


def _monomials(root: Term) -> float:
    """A rough measure of the printed length, as sharing is lost in print."""
    size: dict[Term, float] = {}
    for term in terms.ordered([root]):
        size[term] = sum(size[each] for each in term.args) or 1
    return size[root] / 20


def _transform(transform: Lamperti, names: _Names) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Y and its drift, as functions of the states."""
    sde = transform.sde
    square = len(transform.scales[0]) == sde.size
    scales = transform.scales if square else terms.cholesky(transform.covariance)
    unscale = sympy.Matrix([[names.expression(each) for each in row] for row in scales]).inv(method="LU")
    if transform.chart is not None:
        forward = transform.chart.expressions
    else:
        forward = [sympy.Integral(names.expression(transform.inverse[0][0]), sde.symbols.start[0])]
    drift = unscale * sympy.Matrix([names.expression(each) for each in transform.drift])
    labels = [""] if sde.size == 1 else [f"_{position + 1}" for position in range(sde.size)]
    return [
        *((sympy.Symbol(f"Y{label}"), each) for label, each in zip(labels, unscale * sympy.Matrix(forward))),
        *((sympy.Symbol(f"mu_Y{label}"), each) for label, each in zip(labels, drift)),
    ]


def _integrals(derived: Derived, names: _Names) -> dict[int, sympy.Expr]:
    """The recursion itself, with its integrals left standing: they have no closed form."""
    size, u = derived.sde.size, sympy.Symbol("u")
    labels = [""] if size == 1 else [f"_{position + 1}" for position in range(size)]
    ys, starts = ([sympy.Symbol(f"Y{label}{end}") for label in labels] for end in ("", "_0"))
    timed = derived.sde.depends(derived.sde.drift, derived.sde.time)
    time = [derived.sde.symbols.time] if timed else []
    drift = [sympy.Function(f"mu_Y{label}")(*ys, *time) for label in labels]
    line = [start + u * (y - start) for y, start in zip(ys, starts)]

    def rate(i: int, j: int) -> sympy.Expr:
        return drift[i] if j == 0 else sympy.diff(drift[i], *time, j) if timed else sympy.Integer(0)

    def slope(k: int, i: int) -> sympy.Expr:
        return sympy.Function(f"C_{k}")(*ys).diff(ys[i])

    def along(integrand: sympy.Expr, power: int) -> sympy.Expr:
        return sympy.Integral(u**power * sympy.Subs(integrand, ys, line), (u, 0, 1))

    integrals = {-1: -sum((y - start) ** 2 for y, start in zip(ys, starts)) / 2}
    for k in range(derived.order + 1):
        integrals[k] = sum((ys[i] - starts[i]) * along(rate(i, k), k) for i in range(size) if rate(i, k) != 0)
        source = sympy.Integer(0)
        for i in range(size if k else 0):
            source += slope(k - 1, i).diff(ys[i]) / 2 - rate(i, k - 1).diff(ys[i])
            source += sum(math.comb(k - 1, j) * (slope(j, i) / 2 - rate(i, j)) * slope(k - 1 - j, i) for j in range(k))
        integrals[k] += k * along(source, k - 1) if k else 0
    return integrals
