"""Terms and loops rewritten as a whole."""

from collections.abc import Callable, Iterable, Sequence

from workbench.symbolic.assembly import Loop
from workbench.symbolic.term import ONE, Term, dependents, node, ordered, substitute, variables, where

# Functions that are infinite, or have an infinite slope, at an argument that a state at rest may give them.
_SINGULAR = ("inv", "sqrt", "log", "log1p", "log10", "log2", "gamma", "lgamma")
GENERAL = node("abs", (ONE,))  # It is 1, but no simplification knows that.


def shortcut(quick: Term, general: Term) -> Term:
    """`general`. A likelihood first tries `quick`, which must equal that to rounding wherever it is not NaN."""
    return where(GENERAL, general, quick) if general else general


def rewritten(roots: Sequence[Term], rule: Callable[[Term], Term]) -> list[Term]:
    """The roots with the rule applied to every part, from the leaves up."""
    new: dict[Term, Term] = {}
    for term in ordered(roots):
        changed = {each: new[each] for each in term.args if new[each] is not each}
        new[term] = rule(substitute([term], changed)[0] if changed else term)
    return [new[root] for root in roots]


def guarded(roots: Sequence[Term], needed: Term, moving: Iterable[Term]) -> list[Term]:
    """The same terms where `needed` is above zero; elsewhere finite ones, even for the log of a state that is zero."""
    sources = set(moving)

    def rule(term: Term) -> Term:
        if term.op not in _SINGULAR or term not in dependents(ordered([term]), sources):
            return term
        return substitute([term], {term.args[0]: where(needed, term.args[0], 1)})[0]

    return rewritten(roots, rule)


def gated(root: Term, needed: Term, varying: Iterable[Term]) -> Term:
    """The root where `needed` is above zero; elsewhere zero, with derivatives of zero, even if the root is NaN there.

    A choice at each of its inputs stops what a backward sweep would bring them. The parts that use none of the
    `varying` variables count as inputs, so that a loop still computes them only once.
    """
    if needed.op == "constant":
        return where(needed, root, 0)
    order, sources = ordered([root]), set(varying)
    inner = dependents(order, sources) - sources
    inputs = {each for term in inner for each in term.args if each not in inner and each.op != "constant"}
    return where(needed, substitute([root], {each: where(needed, each, 1) for each in inputs})[0], 0)


def hoisted(roots: Sequence[Term], moving: Iterable[Term]) -> list[Term]:
    """The largest parts of the roots that use none of the `moving` variables. A number counts only if it is a root."""
    order = ordered(roots)
    inner = dependents(order, moving)
    parts = (each for term in order if term in inner for each in term.args if each.op != "constant")
    return [each for each in dict.fromkeys([*roots, *parts]) if each not in inner]


def pruned(loop: Loop, outputs: Sequence[Term]) -> Loop:
    """The loop without the states and columns that neither it nor the outputs need."""
    updates = dict(zip(loop.state, loop.update))
    used, fresh = set[Term](), variables([*outputs, *loop.emitted, *filter(None, [loop.again])])
    while fresh:
        used |= fresh
        fresh = variables(updates[each] for each in fresh if each in updates) - used
    kept = [position for position, each in enumerate(loop.state) if each in used]
    state, initial, update = ([part[each] for each in kept] for part in (loop.state, loop.initial, loop.update))
    return Loop([each for each in loop.columns if each in used], state, initial, update, loop.emitted, loop.again)


def is_quadratic(roots: Sequence[Term], loop: Loop, moving: Sequence[Term]) -> bool:
    """True if the roots are, by their form, polynomials of degree two at most in these variables, after any rows."""
    degrees, order = dict.fromkeys(moving, 1), ordered([*roots, *loop.initial, *loop.update])
    while True:
        for term in (term for term in order if term.args):
            own = [degrees.get(each, 0) for each in term.args]
            if term.op in ("add", "sub") or (term.op == "where" and not own[0]):
                degrees[term] = max(own)
            else:
                degrees[term] = min(sum(own), 3) if term.op == "mul" else 3 * any(own)
        reached = [max(degrees.get(each, 0) for each in parts) for parts in zip(loop.state, loop.initial, loop.update)]
        if reached == [degrees.get(each, 0) for each in loop.state]:
            return all(degrees.get(each, 0) <= 2 for each in roots)
        degrees |= dict(zip(loop.state, reached))
