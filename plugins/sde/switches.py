"""Switches in time, such as `t > onset`. A step is cut where one falls, so its time has exact derivatives."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import sympy

from workbench.plugin import Model, Term, terms

from .system import System, affine, uses

MOST_SWITCHES = 6  # Each adds a part to every step.
CLOCK = terms.variable("step:clock")  # The time at which a part of a step reads the switches.


def switches(system: System, roots: Sequence[Term] | None = None) -> list[Term] | None:
    """The tests in the drifts, or in `roots`, that time decides and no state; None if their times have no formula."""
    found = [
        term
        for term in terms.ordered(system.drift if roots is None else roots)
        if term.op == "floor" or (term.op == "where" and _is_switch(term))
        if uses(term.args[:1], [system.time]) and not uses(term.args[:1], system.states)
    ]
    tests = list(dict.fromkeys(term.args[0] for term in found))
    if any(term.op == "floor" for term in found) or len(tests) > MOST_SWITCHES or not affine(tests, [system.time]):
        return None
    return tests


def frozen(model: Model) -> tuple[Model, dict[Term, Term]]:
    """The model with a constant in the place of each switch in time, and the test for which each constant stands."""
    equations = [each for state in model.states for each in (state.drift, *state.diffusion)]
    time, states = terms.variable("t"), [terms.variable(state.name) for state in model.states]
    steps = {part for each in equations for part in each.atoms(sympy.Function) if type(part).__name__ == "Step"}
    tests = {each: terms.to_term(each.args[0]) for each in sorted(steps, key=str)}
    tests = {
        step: test
        for step, test in tests.items()
        if uses([test], [time]) and not uses([test], states)
        if affine([test], [time])
    }
    if not 0 < len(tests) <= MOST_SWITCHES:
        return model, {}
    names = {step: sympy.Symbol(f"({step.args[0]} > 0)", real=True) for step in tests}
    held = (
        replace(
            each, drift=each.drift.xreplace(names), diffusion=tuple(part.xreplace(names) for part in each.diffusion)
        )
        for each in model.states
    )
    return replace(model, states=tuple(held)), {terms.to_term(names[step]): test for step, test in tests.items()}


def stretches(tests: Mapping[Term, Term], time: Term, step: Term) -> Iterator[tuple[Term, dict[Term, Term]]]:
    """The length of each part of the step, and there the values of the constants of a `frozen` model."""
    for _, length, clock in parts(list(tests.values()), time, step):
        yield (
            length,
            {name: terms.where(terms.substitute([test], {time: clock})[0], 1, 0) for name, test in tests.items()},
        )


def _is_switch(term: Term) -> bool:
    """False for the guards of a power."""
    return term.args[0].op != "abs"


def clocked(roots: Sequence[Term], tests: Sequence[Term], time: Term) -> list[Term]:
    """The same terms, with the switches read at `CLOCK`."""
    read = dict(zip(tests, terms.substitute(tests, {time: CLOCK})))
    return terms.rewritten(
        roots,
        lambda term: (
            terms.where(read[term.args[0]], *term.args[1:]) if term.op == "where" and term.args[0] in read else term
        ),
    )


def parts(tests: Sequence[Term], time: Term, step: Term) -> Iterator[tuple[Term, Term, Term]]:
    """The start, the length and the clock of each part of the step. An empty one reads the switches just after it."""
    cuts: list[Term] = []
    for test in tests:
        slope = terms.derivative(test, time)
        cut = terms.where(terms.absolute(slope), -test / terms.where(terms.absolute(slope), slope, 1), 0)
        cut = terms.where(cut - step, step, terms.where(cut, cut, 0))
        for position, earlier in enumerate(cuts):
            cuts[position], cut = terms.where(earlier - cut, cut, earlier), terms.where(earlier - cut, earlier, cut)
        cuts.append(cut)
    for start, end in zip([terms.ZERO, *cuts], [*cuts, step]):
        yield time + start, end - start, time + (start + end) / 2 + 1e-9 * step
