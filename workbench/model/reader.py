"""From a model's document to a checked `Model`: one function for each key of the file."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise

import sympy

from workbench.base.documents import Entry
from workbench.base.errors import nearest, quoted
from workbench.model.distribution import Distribution, Law
from workbench.model.law_reader import read_effect, read_initial, read_observation, read_prior
from workbench.model.namespace import OF_PATH, OF_POPULATION, OF_UNIT, Namespace, check_name, tree_of
from workbench.model.observation import Observation
from workbench.model.schema import Condition, Correlation, Covariate, DoseRule, Effect, Model, Parameter, State
from workbench.model.start import check_start
from workbench.symbolic.conversion import symbol

VERSION = 1
MAX_STATES = 100

_KEYS = (
    *("states", "parameters", "effects", "define", "require", "report", "covariates", "correlations"),
    *("observations", "initial_time", "doses", "version"),
)
_DOMAINS = {"real": (-math.inf, math.inf), "positive": (0.0, math.inf)}


def read_model(root: Entry, name: str, distributions: Iterable[Distribution]) -> Model:
    """The checked model of a document, which may name any of the `distributions`."""
    sections = _sections(root)
    states, parameters, effects = (sections[key].mapping() for key in ("states", "parameters", "effects"))
    names = Namespace(distributions)
    names.declare("state", states.items())
    names.declare("parameter", parameters.items())
    names.declare("effect", effects.items())
    names.declare("covariate", [(entry.text(), entry) for entry in _one_or_more(sections["covariates"])])
    names.define(sections["define"].mapping())

    observations = tuple(_observations(sections["observations"], names))
    written = (read_effect(key, entry, names) for key, entry in effects.items())
    laws = tuple(sorted(written, key=lambda effect: effect.per or ""))
    by_occasion = [Covariate(each.name, each.per, is_effect=True) for each in laws if each.per]
    model = Model(
        name=name,
        source=root.source,
        document=root.value,
        states=tuple(_states(states, names, is_hidden=bool(observations))),
        parameters=tuple(_parameter(key, entry, names) for key, entry in parameters.items()),
        effects=laws,
        conditions=tuple(
            each for entry in _one_or_more(sections["require"]) for each in _conditions(entry, laws, names)
        ),
        correlations=tuple(_correlations(sections["correlations"], laws, names)),
        observations=observations,
        report=dict(_report(sections["report"], names)),
        initial_time=_initial_time(sections["initial_time"], is_hidden=bool(observations)),
        doses=tuple(_doses(sections["doses"], states, names, is_hidden=bool(observations))),
        covariates=(*names.covariates(), *by_occasion),  # Last: it holds what the expressions above have used.
        lines=root.lines,
    )
    for key, entry in (parameters | effects).items():
        if key not in names.used:
            raise entry.error(
                f'the {names.kinds[key]} "{key}" appears in no drift, diffusion, initial value, dose, distribution or '
                "correlation (or cancels there), so data say nothing about it. Use it or remove it."
            )
    check_start(model)
    return model


def _sections(root: Entry) -> dict[str, Entry]:
    """Every top-level key, empty where the file leaves it out."""
    if not isinstance(root.value, dict):
        raise root.expected("a model, with the keys `states` and `parameters`")
    # Before the other keys, some of which a later version may have added.
    if "version" in root.value and (entry := root.mapping()["version"]).integer(least=1) > VERSION:
        raise entry.error(
            f"the file has format version {entry.value}, and this sdmem reads up to {VERSION}. Upgrade sdmem-workbench."
        )
    sections = {key: root.child(key) for key in _KEYS} | root.mapping(_KEYS, required=("states", "parameters"))
    for key in ("states", "parameters"):
        if not sections[key].mapping():
            raise sections[key].error(f"a model needs at least one of its {key}. Add one, indented under this key.")
    if (count := len(sections["states"].value)) > MAX_STATES:
        raise sections["states"].error(f"there are {count} states, and the limit is {MAX_STATES}. Use fewer.")
    return sections


def _one_or_more(entry: Entry) -> list[Entry]:
    return [entry] if isinstance(entry.value, str) else entry.sequence()


def _parameter(name: str, entry: Entry, names: Namespace) -> Parameter:
    if not isinstance(entry.value, dict):
        return Parameter(name, entry.number())
    fields = entry.mapping(("value", "lower", "upper", "fixed", "prior"), required=("value",))
    lower, upper = _end(fields.get("lower"), -math.inf), _end(fields.get("upper"), math.inf)
    fixed = "fixed" in fields and fields["fixed"].boolean()
    if lower > upper or (lower == upper and not fixed):
        raise entry.error(f"lower ({lower:g}) must be below upper ({upper:g}). To hold a value, write `fixed: true`.")
    prior = read_prior(fields["prior"], names) if "prior" in fields and fields["prior"].value is not None else None
    parameter = Parameter(name, fields["value"].number(), lower, upper, fixed, prior)
    if fault := parameter.fault():
        raise entry.error(fault)
    return parameter


def _end(entry: Entry | None, default: float) -> float:
    return default if entry is None or entry.value is None else entry.number(infinite=True)


def _states(entries: Mapping[str, Entry], names: Namespace, *, is_hidden: bool) -> Iterator[State]:
    keys = ("drift", "diffusion", "domain", "initial")
    states = {name: entry.mapping(keys, required=keys[:2]) for name, entry in entries.items()}
    matrix = _diffusion([fields["diffusion"] for fields in states.values()], names)
    for (name, fields), row in zip(states.items(), matrix):
        if is_hidden and "initial" not in fields:
            raise entries[name].error(
                "with `observations`, every state needs `initial`. Add its starting value or distribution."
            )
        yield State(
            name,
            drift=names.expression(fields["drift"], OF_PATH),
            diffusion=row,
            domain=_domain(fields["domain"]) if "domain" in fields else _DOMAINS["real"],
            initial=read_initial(fields["initial"], names) if "initial" in fields else None,
        )


def _diffusion(entries: list[Entry], names: Namespace) -> Iterator[tuple[sympy.Expr, ...]]:
    rows = [entry for entry in entries if isinstance(entry.value, list)]
    width = len(rows[0].value) if rows else len(entries)
    for position, entry in enumerate(entries):
        if not isinstance(entry.value, list):
            own = names.expression(entry, OF_PATH)
            if rows and own != 0:
                raise entry.error(
                    f"{quoted(str(entry.value))} is one expression, but {rows[0].key} is a row, so it is unclear "
                    f"which Brownian motion it multiplies. Write a row of {width} here too, with zeros for the others."
                )
            yield tuple(own if column == position else sympy.S.Zero for column in range(width))
        elif not 1 <= len(entry.value) <= MAX_STATES:
            raise entry.expected(f"an expression, or a row of 1 to {MAX_STATES} expressions")
        elif len(entry.value) != width:
            raise entry.error(
                f"this row has length {len(entry.value)}, but {rows[0].key} has length {width}. "
                "Give every row one entry for each Brownian motion, with zeros where needed."
            )
        else:
            yield tuple(names.expression(each, OF_PATH) for each in entry.sequence())


def _domain(entry: Entry) -> tuple[float, float]:
    if isinstance(entry.value, str):
        return _DOMAINS[entry.choice(_DOMAINS)]
    if not isinstance(entry.value, list) or len(entry.value) != 2:
        raise entry.expected("real, positive or [lo, hi]")
    lower, upper = map(_end, entry.sequence(), _DOMAINS["real"])
    if lower >= upper:
        raise entry.error(f"[{lower:g}, {upper:g}] is empty. Give the lower end first.")
    return lower, upper


def _conditions(entry: Entry, effects: Iterable[Effect], names: Namespace) -> Iterator[Condition]:
    tree = tree_of(entry, condition=True)
    if tree.kind != "comparison" or {"==", "!="} & set(tree.signs):
        raise entry.expected("an inequality with >=, <=, > or <, such as 2 * k * m >= s^2")
    sides = [names.expression(entry, OF_UNIT, part, is_use=False) for part in tree.parts]
    for effect in (each for each in effects if each.per and sympy.Tuple(*sides).has(symbol(each.name))):
        raise entry.error(
            f'"{effect.name}" changes with {effect.per}, and a condition holds for a whole unit. '
            "Give that effect a law whose values all fulfil it, such as TruncatedNormal."
        )
    for sign, (left, right) in zip(tree.signs, pairwise(sides)):
        margin = left - right if sign.startswith(">") else right - left
        yield Condition(" ".join(entry.value.split()), margin, entry.key)


def _correlations(section: Entry, effects: tuple[Effect, ...], names: Namespace) -> Iterator[Correlation]:
    continuous = {effect.name: effect.per for effect in effects if isinstance(effect.law, Law)}
    pairs: set[frozenset[str]] = set()
    for entry in section.sequence():
        if not isinstance(entry.value, list) or len(entry.value) != 3:
            raise entry.expected("a list of its own for each pair, `- [effect, effect, correlation]`")
        *ends, value = entry.sequence()
        first, second = (end.text() for end in ends)
        for name in (first, second):
            if names.kinds.get(name) == "effect" and name not in continuous:
                raise entry.error(
                    f'"{name}" is discrete, and only continuous effects are correlated. Remove the entry.'
                )
            if name not in continuous:
                raise entry.error(f"{quoted(name)} is not an effect. {nearest(name, continuous, 'effects')}")
        if first == second:
            raise entry.error(f'"{first}" is paired with itself. Name two different effects.')
        if continuous[first] != continuous[second]:
            raise entry.error(
                f'"{first}" is drawn per {continuous[first] or "unit"}, and "{second}" per '
                f"{continuous[second] or 'unit'}. Only effects of one level can be correlated; remove the entry."
            )
        if (pair := frozenset((first, second))) in pairs:
            raise entry.error(f'the correlation of "{first}" and "{second}" is given twice. Keep one.')
        pairs.add(pair)
        yield Correlation(first, second, names.expression(value, OF_POPULATION))


def _observations(section: Entry, names: Namespace) -> Iterator[Observation]:
    for name, entry in section.mapping().items():
        check_name(name, entry)
        names.refuse_clash(name, entry, allowed=("state", "definition"))
        law = read_observation(entry, names)
        used = sorted({each.name for argument in law.arguments for each in argument.free_symbols})
        yield Observation(name, law, tuple(each for each in used if names.kinds[each] not in ("parameter", "effect")))


def _doses(section: Entry, states: Collection[str], names: Namespace, *, is_hidden: bool) -> Iterator[DoseRule]:
    for state, entry in section.mapping().items():
        if not is_hidden:
            raise section.error("doses need `observations`. Describe what is measured there, or remove this key.")
        if state not in states:
            raise entry.error(
                f"{quoted(state)} is not a state, so it takes no dose. {nearest(state, states, 'states')}"
            )
        keys = entry.mapping(("lag", "fraction", "rate", "duration"))
        yield DoseRule(state, **{key: names.expression(each, OF_UNIT) for key, each in keys.items()})


def _report(section: Entry, names: Namespace) -> Iterator[tuple[str, sympy.Expr]]:
    for name, entry in section.mapping().items():
        check_name(name, entry)
        names.refuse_clash(name, entry, allowed=("state", "definition", "effect", "covariate"))
        yield name, names.expression(entry, OF_POPULATION, is_use=False)


def _initial_time(entry: Entry, *, is_hidden: bool) -> float | None:
    if entry.value is None:
        return None
    if not is_hidden:
        raise entry.error(
            "this key needs `observations`; without them a fit starts from each unit's first row. Remove it."
        )
    return entry.number()
