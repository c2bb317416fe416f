"""The likelihood of `likelihood.restricted` as machine code, for a region with one smooth boundary."""

import math

from workbench.base.arrays import Array
from workbench.effects.ordered import RARE
from workbench.likelihood.compiled.newton import Newton
from workbench.likelihood.integration.marginal import WARM_PATIENCE
from workbench.likelihood.integration.modes import MOST_STEPS
from workbench.likelihood.restricted.marginal import COLD_PATIENCE, DIFFERENCE, LOOSE
from workbench.likelihood.restricted.transport import ACROSS, MOST_RISE
from workbench.symbolic.kernel import Call

MASS, SHARE, INTEGRAL, BY_THETA = range(4)
MOST_ENTRIES = 20  # Steps towards the region.


class Restricted(Newton):
    """A member's mode is that of f, unless its share is 1; then it is the interior one.

    All kernels but the scores' and the grid's read a row for each item, so that differences can leave members out.
    """

    member_width: int
    member_rows: Array  # `Tables.members` and `Tables.spans`, whose bits are only copied,
    member_spans: Array
    item_thetas: Array  # and what each item has of those and of `thetas`.
    item_rows: Array
    item_spans: Array

    is_inside: int  # Whether `newton` adds the barrier.
    bar: Call  # The three kernels of `Boundary`, and their outputs.
    barriers: Array
    classify: Call
    classes: Array
    cross: Call
    crossings: Array
    nodes: Array  # (items * ACROSS, effects)
    at_nodes: Call  # f at those.
    heights: Array

    is_lost: int  # Whether the last evaluation failed for want of an interior mode. Those who lack one are `idle`.
    shares: Array  # (members,)
    near_shares: Array
    modes: Array  # (members, effects)
    mode_steps: Array
    interior: Array  # The interior modes of the members that have a share.
    interior_steps: Array
    parts: Array  # (members, 2): the log integral of a member that is clear, and of one that is cut
    widths: Array  # (parameters,): the steps of differences
    was_long: Array  # (parameters,): 1 once a width has been shortened

    grid: Call  # The lines of the region's probability, for each set and each distinct member.
    lines: Array
    line_weights: Array
    grid_size: int  # Zero if the caller divides by the probability.
    distinct: int
    kinds: Array  # (members,): which of those each one is
    sums: Array  # (sets * distinct, outputs of a line)

    def assign(self, item: int, own: int, member: int) -> None:
        for k in range(self.parameters):
            self.item_thetas[item, k] = self.thetas[own, k]
        for k in range(self.member_width):
            self.item_rows[item, k] = self.member_rows[member, k]
        for k in range(2):
            self.item_spans[item, k] = self.member_spans[member, k]

    def assign_all(self, sets: int) -> None:
        for own in range(sets):
            for i in range(self.members):
                self.assign(own * self.members + i, own, i)

    def newton(self, items: int) -> None:
        self.curve(items)
        if self.is_inside:
            self.bar(items)
            for i in range(items):
                self.curvatures[i, : 1 + self.effects * (1 + self.effects)] += 1 * self.barriers[i, :]
        self.step(items)

    def evaluate(self) -> int:
        self.assign_all(1)
        self.carry(0, True)
        self.is_lost = 0
        for i in range(self.members):
            self.idle[i], self.shares[i], self.parts[i, 0], self.parts[i, 1] = self.near_shares[i] == 1, 1, 0, 0
        self.find_own_modes(WARM_PATIENCE)
        if self.dot(self.shares, self.shares, self.members) > 0:
            if not self.find_interior_modes():
                return 0
            self.classify(self.members)
            for i in range(self.members):
                self.idle[i] = not (self.shares[i] == 1 and self.classes[i, MASS] < LOOSE)
            self.find_own_modes(MOST_STEPS)
        self.loglik = 0
        self.sum_lines(1)
        for i in range(self.members):
            self.integrals[i] = self.parts[i, 0] + self.shares[i] * (self.parts[i, 1] - self.parts[i, 0])
            self.loglik += self.integrals[i] - (self.log_probability(int(self.kinds[i])) if self.grid_size else 0)
        self.is_hemmed = self.is_hemmed or not math.isfinite(self.loglik)
        return math.isfinite(self.loglik)

    def find_own_modes(self, patience: int) -> None:
        self.is_inside = 0
        self.find_modes(patience)
        self.classify(self.members)
        for i in range(self.members):
            if not self.idle[i] and (patience == WARM_PATIENCE or self.classes[i, SHARE] < 1):
                self.shares[i], self.parts[i, 0] = self.classes[i, SHARE], self.classes[i, INTEGRAL]
                self.keep_mode(i, self.modes, self.mode_steps)

    def keep_mode(self, i: int, z: Array, steps: Array) -> None:
        for a in range(self.effects):
            z[i, a] = self.z[i, a]
        for k in range(3 + self.effects * (2 + self.effects)):
            steps[i, k] = self.steps[i, k]

    def find_interior_modes(self) -> bool:
        self.is_inside = 1
        for turn in range(2):
            if not self.enter():
                return False
            if self.find_modes(int(COLD_PATIENCE if turn else WARM_PATIENCE)):
                break
            if turn:
                self.is_lost = 1
                return False
        self.place_nodes(self.members)
        for i in range(self.members):
            self.keep_mode(i, self.interior, self.interior_steps)
            if self.shares[i] > 0:
                self.parts[i, 1] = self.integral_across(i)
            if self.shares[i] == 1:
                self.keep_mode(i, self.modes, self.mode_steps)
        return True

    def enter(self) -> bool:
        """Move the members that have a share into the region, and leave the others idle."""
        size = self.effects
        for _ in range(MOST_ENTRIES):
            self.bar(self.members)
            is_in = True
            for i in range(self.members):
                self.idle[i] = self.shares[i] == 0
                for a in range(size * (not self.idle[i] and not math.isfinite(self.barriers[i, 0]))):
                    self.z[i, a], is_in = self.barriers[i, 1 + size + size * size + a], False
            if is_in:
                return True
        return False

    def place_nodes(self, items: int) -> None:
        size = self.effects
        self.cross(items)
        for i in range(items):
            for node in range(ACROSS):
                for a in range(size):
                    self.nodes[i * ACROSS + node, a] = self.crossings[i, 1 + node * (size + 2) + a]
        self.at_nodes(items * ACROSS)

    def height(self, i: int, node: int) -> float:
        return self.heights[i * ACROSS + node] + self.crossings[i, (node + 1) * (self.effects + 2) - 1]

    def integral_across(self, i: int) -> float:
        middle, total = self.height(i, int(ACROSS / 2)), 0.0
        for node in range(ACROSS):
            rise = self.height(i, node) - middle
            total += (
                math.exp(rise + self.crossings[i, (node + 1) * (self.effects + 2)]) if rise < MOST_RISE else math.nan
            )
        return middle + math.log(total) if self.crossings[i, 0] <= 1 else math.nan

    def sum_lines(self, sets: int) -> None:
        width = 3 + 2 * self.parameters
        for row in range(sets * self.distinct * (self.grid_size > 0)):
            if row == 0:
                self.grid(sets * self.distinct * self.grid_size)
            for k in range(width):
                self.sums[row, k] = 0
            for node in range(self.grid_size):
                self.sums[row, :width] += self.line_weights[node] * self.lines[row * self.grid_size + node, :]

    def log_probability(self, row: int) -> float:
        """NaN where a grid around the law's centre will not do."""
        whole = self.sums[row, 2 + self.parameters]
        return math.log(self.sums[row, 1] / whole) if self.sums[row, 1] > RARE and abs(whole - 1) < 0.1 else math.nan

    def become_near(self) -> None:
        self.copy(self.thetas, self.near_theta, self.parameters)
        self.copy(self.modes, self.near_z, self.members * self.effects)
        self.copy(self.shares, self.near_shares, self.members)
        if self.dot(self.shares, self.shares, self.members) > 0:
            self.choose_widths()
        self.copy(self.modes, self.z, self.members * self.effects)

    def spread(self, own: int, z: Array) -> int:
        """For each member that has a share, items with each parameter moved up and down; and their number."""
        items = 0
        for i in range(self.members):
            for k in range(self.parameters * (self.shares[i] > 0)):
                for side in range(2):
                    self.assign(items, own, i)
                    self.item_thetas[items, k] += (1 - 2 * side) * self.widths[k]
                    for a in range(self.effects):
                        self.z[items, a] = z[i, a]
                    items += 1
        return items

    def choose_widths(self) -> None:
        """As `parameter_steps`."""
        count, widths = self.parameters, self.widths
        self.is_inside = 1
        for k in range(count):
            widths[k], self.was_long[k] = DIFFERENCE * (abs(self.near_theta[k]) if self.near_theta[k] else 1), 0
        for _ in range(8):
            self.newton(self.spread(0, self.interior))
            is_done = True
            for k in range(count):
                change = self.change_of_f(k)
                if not change < 5 * DIFFERENCE:
                    widths[k], self.was_long[k], is_done = widths[k] * max(1e-3, DIFFERENCE / change), 1, False
                elif change < DIFFERENCE / 100 and widths[k] < DIFFERENCE and not self.was_long[k]:
                    widths[k], is_done = min(widths[k] * min(DIFFERENCE / change, 1e3), DIFFERENCE), False
            if is_done:
                break

    def change_of_f(self, k: int) -> float:
        change, item = 0.0, 2 * k
        for i in range(self.members):
            if self.shares[i] > 0:
                up, down = self.steps[item, 0], self.steps[item + 1, 0]
                own = max(abs(up - down) / 60, math.sqrt(abs(up + down - 2 * self.interior_steps[i, 0])))
                change, item = max(change, own) if math.isfinite(own) else math.inf, item + 2 * self.parameters
        return change

    def find_derivatives(self, sets: int, is_stepped: bool) -> None:
        """Exact for the members that are clear, and by differences for the others."""
        count, size, members, known = self.parameters, self.effects, self.members, self.derivatives
        self.is_inside = 0
        self.assign_all(sets)
        self.newton(sets * members)
        self.classify(sets * members)
        for i in range(sets * members):
            for k in range(size + 2 * size * size):
                self.shapes[i, k] = self.classes[i, BY_THETA + count + k]
        self.differentiate(sets * members)
        self.sum_lines(sets)
        for own in range(sets):
            for i in range(members):
                known[own * members + i, :count] += 1 * self.classes[own * members + i, BY_THETA:]
                for k in range(count * (self.shares[i] > 0) * (1 + size * (self.shares[i] == 1))):
                    known[own * members + i, k] = 0
        for own in range(sets):
            if self.dot(self.shares, self.shares, members) > 0:
                self.add_differences(own)
            for i in range(members * (self.grid_size > 0)):
                row = own * self.distinct + int(self.kinds[i])
                known[own * members + i, :count] += -1 / self.sums[row, 1] * self.sums[row, 2:]
                known[own * members + i, :count] += 1 / self.sums[row, 2 + count] * self.sums[row, 3 + count :]

    def add_differences(self, own: int) -> None:
        members, is_blended, item = self.members, False, 0
        for i in range(members):
            is_blended = is_blended or 0 < self.shares[i] < 1
        if is_blended:
            self.classify(self.follow(own, self.modes, 0))
        self.place_nodes(self.follow(own, self.interior, 1))
        for i in range(members):
            for k in range(self.parameters * (self.shares[i] > 0)):
                for side in range(2):
                    integral = self.integral_across(item)
                    if self.shares[i] < 1:
                        integral += (1 - self.classes[item, SHARE]) * (self.classes[item, INTEGRAL] - integral)
                    self.derivatives[own * members + i, k] += (1 - 2 * side) * integral / (2 * self.widths[k])
                    item += 1

    def follow(self, own: int, z: Array, is_inside: int) -> int:
        """As `spread`, with each item at its mode. They are so near those of z that Newton's steps need no care."""
        items, self.is_inside = self.spread(own, z), is_inside
        for turn in range(3):
            self.newton(items)
            for i in range(items * (turn < 2)):
                for a in range(self.effects):
                    self.z[i, a] = self.steps[i, 3 + a]
        return items
