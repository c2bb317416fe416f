"""Forward derivatives through a loop that carries a state."""

from workbench.plugin import Joint, Term, terms


def curvature_kernel(joint: Joint) -> terms.Kernel:
    """A kernel for f, its gradient and its Hessian in the effects."""
    loop, size = joint.loop, len(joint.z)
    initial, update = dict(zip(loop.state, loop.initial)), dict(zip(loop.state, loop.update))
    directions = [{z: terms.ONE} for z in joint.z]

    def carry(states: list[Term], effect: int) -> list[Term]:
        """Add to the loop those derivatives of the states that are not always zero, and return them."""
        direction, name = directions[effect], f"d{effect}:{{}}"
        starts = terms.tangents([initial[state] for state in states], {joint.z[effect]: terms.ONE})
        changes = starts
        while True:
            known = len(direction)
            for state, start, change in zip(states, starts, changes):
                if start or change:
                    direction[state] = terms.variable(name.format(state.value))
            changes = terms.tangents([update[state] for state in states], direction)
            if len(direction) == known and not any(c and s not in direction for s, c in zip(states, changes)):
                break
        for state, start, change in zip(states, starts, changes):
            if state in direction:
                initial[direction[state]], update[direction[state]] = start, change
        return [direction[state] for state in states if state in direction]

    first = [carry(list(loop.state), effect) for effect in range(size)]
    for i in range(size):
        for j in range(i, size):
            carry(first[i], j)

    def derive(f: Term) -> list[Term]:
        slopes = [terms.tangents([f], direction)[0] for direction in directions]
        bends = [terms.tangents(slopes[: j + 1], directions[j]) for j in range(size)]
        return [f, *slopes, *(bends[max(i, j)][min(i, j)] for i in range(size) for j in range(size))]

    carried = terms.Loop(loop.columns, list(initial), list(initial.values()), list(update.values()))
    return joint.kernel(derive(joint.summand), derive(joint.prior), loop=carried)
