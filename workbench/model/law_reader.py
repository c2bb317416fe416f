"""Distributions as they are written under `effects`, `initial` and `observations`."""

from collections.abc import Collection

import sympy

from workbench.base.documents import Entry
from workbench.base.errors import nearest, quoted
from workbench.model.arithmetic import FUNCTIONS
from workbench.model.distribution import DiscreteLaw, Distribution, Law
from workbench.model.namespace import OF_GROUP, OF_PATH, OF_POPULATION, OF_UNIT, Namespace, tree_of
from workbench.model.schema import Effect
from workbench.model.syntax import Node

_INFINITY = ("inf", "Inf")
_SPECIAL_CASES = {"Uniform": "Write Beta(1, 1, lo, hi).", "Exponential": "Write Gamma(1, mean)."}
_SPECIAL_CASES |= {"Cauchy": "Write StudentT(1, centre, scale).", "Geometric": "Write NegativeBinomial(mean, 1)."}
_AS_EFFECT = {"Bernoulli": "Write Discrete([0, 1], [1 - p, p])."}


def read_effect(name: str, entry: Entry, names: Namespace) -> Effect:
    keys = entry.mapping(("law", "per"), required=("law",)) if isinstance(entry.value, dict) else {"law": entry}
    entry, per = keys["law"], _occasion_column(keys["per"], names) if "per" in keys else None
    tree = _call(entry, "a distribution, such as Normal(0, sd)")
    if tree.text != "Discrete":
        return Effect(name, _law(entry, tree, names, OF_GROUP, others=["Discrete"]), per)
    if per is not None:
        raise entry.error("an effect per occasion must be continuous. Choose another law, or remove `per`.")
    return Effect(name, _discrete(entry, tree, names))


def _occasion_column(entry: Entry, names: Namespace) -> str:
    if not isinstance(entry.value, str) or not (column := entry.value.strip()):
        raise entry.expected("the name of the data's column of occasions, such as OCC")
    if names.kinds.get(column, "covariate") != "covariate":
        raise entry.error(
            f"{quoted(column)} is the model's {names.kinds[column]}. Name the data's column of occasions, such as OCC."
        )
    return column


def read_initial(entry: Entry, names: Namespace) -> sympy.Expr | Law:
    tree = tree_of(entry)
    if tree.kind != "call" or tree.text in FUNCTIONS or tree.text in names.kinds:
        return names.expression(entry, OF_UNIT, tree)
    if tree.text == "Discrete":
        raise entry.error("Discrete is for effects. Declare such an effect, and give its name here.")
    return _law(entry, tree, names, OF_UNIT, others=FUNCTIONS)


def read_prior(entry: Entry, names: Namespace) -> Law:
    tree = _call(entry, "a distribution, such as Normal(0, 1)")
    if tree.text == "Discrete" or getattr(names.distributions.get(tree.text), "discrete", False):
        raise entry.error(f"{tree.text} is discrete, and a prior must be continuous. Choose another law.")
    return _law(entry, tree, names, OF_POPULATION)


def read_observation(entry: Entry, names: Namespace) -> Law:
    tree = _call(entry, "a distribution, such as Normal(X, sd) or Poisson(X)")
    if tree.text == "Discrete":
        raise entry.error(
            "Discrete is for effects. For a measured score, write Bernoulli(p) or Ordinal(eta, [c1, c2])."
        )
    law = _law(entry, tree, names, OF_PATH)
    if not {law.terms[position] for position in _infinite(law)} <= set(law.distribution.support(*law.terms)):
        raise entry.expected("finite arguments")
    if law.distribution.discrete and type(law.distribution).log_tails is Distribution.log_tails:
        raise entry.error(f"{law.name} is discrete, and so must define `log_tails`. Add that method to its plugin.")
    return law


def _infinite(law: Law) -> list[int]:
    return [position for position, argument in enumerate(law.arguments) if argument in (sympy.oo, -sympy.oo)]


def _call(entry: Entry, wanted: str) -> Node:
    if not isinstance(entry.value, str) or (tree := tree_of(entry)).kind != "call":
        raise entry.expected(wanted)
    return tree


def _law(entry: Entry, tree: Node, names: Namespace, scope: Collection[str], others: Collection[str] = ()) -> Law:
    known = names.distributions
    if tree.text not in known:
        advice = _SPECIAL_CASES.get(tree.text) or (
            f"{nearest(tree.text, [*known, *others], 'distributions')} One from a plugin needs that plugin installed."
        )
        raise entry.error(f"{quoted(tree.text)} is not a distribution. {advice}")
    distribution, parts = known[tree.text], tree.parts
    if distribution.discrete and scope != OF_PATH:
        advice = _AS_EFFECT.get(tree.text, "Choose a continuous law, or write Discrete([values], [probabilities]).")
        place = "" if scope == OF_GROUP else " That goes under `effects`; give the effect's name here."
        raise entry.error(f"{tree.text} is discrete, and can only stand under `observations`. {advice}{place}")
    arguments, defaults = distribution.arguments, distribution.defaults
    omitted = arguments[len(parts) :]
    if len(parts) > len(arguments) or any(name not in defaults for name in omitted):
        raise entry.error(
            f"{quoted(entry.value)} has the wrong number of arguments, {len(parts)}. Write {_form(distribution)}."
        )
    if distribution.takes_list:
        if parts[-1].kind != "list" or not parts[-1].parts:
            raise entry.expected(f"{_form(distribution)}, with one or more entries in the square brackets")
        parts = (*parts[:-1], *parts[-1].parts)
    given = [_infinity(part, names) or names.expression(entry, scope, part) for part in parts]
    return Law(tree.text, (*given, *(_exact(defaults[name]) for name in omitted)), distribution)


def _form(distribution: Distribution) -> str:
    """How a law is written, such as `Beta(a, b, lo=0, hi=1)`."""
    defaults = distribution.defaults
    written = [f"{name}={defaults[name]:g}" if name in defaults else name for name in distribution.arguments]
    if distribution.takes_list:
        written[-1] = f"[{written[-1]}1, {written[-1]}2, ...]"
    return f"{distribution.name}({', '.join(written)})"


def _infinity(tree: Node, names: Namespace) -> sympy.Expr | None:
    """`inf` or `-inf` as a whole argument, unless the model has a name `inf` of its own."""
    is_signed = tree.kind == "sum" and len(tree.parts) == 1
    word = tree.parts[0] if is_signed else tree
    if word.kind != "name" or word.text not in _INFINITY or word.text in names.kinds:
        return None
    return -sympy.oo if tree.signs == ("-",) else sympy.oo


def _exact(default: float) -> sympy.Expr:
    value = sympy.Float(default)
    return sympy.Rational(repr(float(default))) if value.is_finite else value


def _discrete(entry: Entry, tree: Node, names: Namespace) -> DiscreteLaw:
    if [part.kind for part in tree.parts] != ["list", "list"]:
        raise entry.expected("Discrete([values], [probabilities]), such as Discrete([0, 1], [1 - p, p])")
    values, probabilities = ([names.expression(entry, OF_GROUP, each) for each in part.parts] for part in tree.parts)
    if len(values) != len(probabilities) or len(values) < 2:
        raise entry.error(
            f"{quoted(entry.value)} has lists of length {len(values)} and {len(probabilities)}. "
            "Give two or more values, and one probability for each."
        )
    return DiscreteLaw(tuple(values), tuple(probabilities))
