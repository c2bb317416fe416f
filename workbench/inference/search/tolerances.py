"""Every tolerance of the search, with its reason. Gains are in the log-likelihood, and costs in operations."""

# When a search has ended
MOST_GAIN = 2e-4  # What a maximum may leave ungained: the estimates are then within 0.02 standard errors of it.
SAME_MAXIMUM = 0.01  # Two searches that end this close differ by no more than a flat variance lets them.
BETTER = 1e-4  # A later search must gain this much to replace an earlier one, so that rounding never decides.
NEAR_DEGENERATE = 4.0  # A search that stalls with a conditional variance this many times the effect's is losing a mode.
MOST_RESUMPTIONS = 4  # After a probe finds a higher point. Each frees at least one parameter from a limit.

# Flat directions. Curvatures and slopes are over a long step, which is a factor e in a bounded parameter.
FLAT = 1e-3  # A standard error above 30 in the log of a parameter, which then has none worth giving.
SHALLOW = 1e-5  # Less curvature than this is the Hessian's rounding.
CANCELLING = 0.01  # A curvature below this share of its parts is what is left of steep ones that cancel.
AT_PEAK = 0.1  # A shallow peak counts only if its top is within this share of a long step.
NO_CURVATURE = 1e-8  # So little in one parameter that the share which others explain is rounding.
FAR = 3.0  # In the log or logit: a search that has come this far along a flat direction is running to a limit.
RUNAWAY = 10.0  # The same for a plain coordinate, in multiples of its start, or of one.
ON_RIDGE = 0.1  # A parameter with this share of a flat direction moves with it,
MOVES_FIT = 0.02  # and so does one whose move changes the fit by this share of the largest.
NEARLY_FLAT = 0.004  # The share of a curvature that others leave unexplained, below which a ridge's top is in doubt.
UNDETERMINED = 0.03  # A quantity that a long flat step moves by this many standard errors has no honest one.
PROBES = (1.0, 2.0, 4.0, 6.0, 8.0, 10.0, 13.0, 16.0, 20.0, 25.0, 30.0)  # In the log: as far as digits last.
PLAIN_PROBES = tuple(4.0**power for power in range(-1, 19))  # Times its size: from 0, past any date in seconds.
MOST_PROBES = 60  # Steps out, and halvings of the one that passed an edge: enough to find a second among 1e9.
END_FOUND = 0.6  # In the log: how closely a probe finds where the likelihood ceases to exist.
NO_SCATTER = 0.01  # Squared scores that sum to less than this share of the curvature cast doubt on it.
FAINT = 0.01  # So little curvature in a log or logit may be the rounding of a likelihood near its limit.
LEAST_FALL = 0.05  # Of what its curvature promises: the most skewed true maximum falls by more on its gentle side.
TAIL_STEPS = (1, 0.1, 0.01, 1e-3, 1e-4)  # Of half a standard error: a tail's can be thousands of times its length.
FOLLOWS = 0.3  # A parameter that moves by this share of a chart's run to a limit reaches a limit itself.

# Narrow valleys
COLLINEAR = 1e-3  # The share of a curvature that others leave unexplained, below which a valley is followed.
VALLEY_LENGTHS = tuple(10.0**power for power in range(1, 12))  # In its widths; further off, rounding is as wide.
ON_FLOOR = 1e-3  # What a point on a valley's floor may leave ungained: a tenth of the change that is looked for.
MOST_CORRECTIONS = 4  # Newton's steps back to a floor, with the old Hessian. More do not converge.
WHOLE = (
    0.005  # How far from a whole number a measured power may be: the covariate's spread over its distance from zero.
)
MOST_SHEARS = 8  # One for each slope on a far covariate, and three for a parabola in it.

# Conditions
BARRIER_WEIGHTS = (1e-1, 1e-3, 1e-5)  # The last leaves less than MOST_GAIN, and each starts near the next's maximum.
RETREAT = 0.05  # A barrier needs a start well inside, so the search goes back by this share of its way.
BINDING = 5.0  # A binding margin shrinks with the weight, a hundredfold, and a slack one not at all.
DEPENDENT = 1e-4  # An eigenvalue of the effects' correlation matrix that a search for zero leaves.

# Better starts
NO_SCORE = 1e-8  # A sum of squared scores below which no search would move a coordinate,
IDLE = 1e-6  # and one below which its first step is blind.
FELT = 0.3  # A change that shows a parameter to have left its flat stretch.
MOST_LOG_STEPS = 80  # Factors of e by which it is moved to find out, which span every plausible unit.
OVERSHOOT = 1.03  # A mirrored start lies just past the other side of its origin, where nothing is singular.
FAR_GAIN = 25.0  # For each parameter: a search that gains more began so far off that a series may have misled it.
CHEAP = 3e7  # A Hessian of this cost takes milliseconds, so a second search is hardly noticed.
DEAR = 3e8  # One of this cost is repeated only if the first search found no proper maximum.
ROUGH_GAIN = 1e-2  # What a search for a mere start can do without.
ROUGH_MODES = 1e-8  # A decrement that leaves its log determinants an error far below that.
MOST_START_SHIFT = 2.5  # In the log or logit: a variance that had all but vanished would be slow to come back.
ALONE = 0.95  # A parameter with this share of a flat direction has gone to its limit by itself.
REJOINS = 0.25  # A step to within this share of the way to a known maximum, of two standard errors, and of a factor e.
SPARE_STARTS = 3  # Random ones, when no search has found a maximum, or only one on a ridge.

# Swapping effects. Errors are standard errors of the log of an effect's spread.
DOUBTFUL_SPREAD = 0.65  # With no error above this, no variance is near enough to zero for a second maximum to be usual.
WEAK_SPREAD = 0.5  # With this error a variance is within one standard error of zero, and is switched on.
FIRM_SPREAD = 0.25  # With less, the data need the effect, and it is never switched off.
SWITCHED_ON = 0.5  # A unit's information on the log of a spread that is as large as the error of the unit's effect.
STIRRING = 0.1  # That on one from which a search moves on either way in a few steps.
SWITCHED_OFF = 4.0  # In the log of a spread: what is left is a three-thousandth of the variance.
HANDICAP = 8.0  # Effects that can stand in for each other leave a swapped start less far below the maximum.
INFLATED = 8.0  # A variance that others inflate by this factor has a valley along which the effects' roles may change.
AFAR = 4.0  # In standard errors along it: beyond the dip that may part two maxima.
FURTHEST = 2.0  # The same in multiples of its size: where the valley has no end, the maxima still lie near the data.
DIP = 2.0  # A search that is this far below there is not on the slope of a higher maximum.
SLIGHT = 0.5  # Conditions that change the maximum's height by less are left out of a first look at a rival.
HOPE = 1.2  # A search is given up if this many times the gain that its slopes promise would not make it the best,
DOUBT = 10.0  # with this many times its square: far from its end, a search may gain much more than it promises.
RISING = 0.003  # The least slope, over a long step, at which a convex direction may hold any gain at all.

# A surrogate Hessian
MANY_PARAMETERS = 12  # With fewer, a Hessian costs little more than the search's other work.
COSTLY_HESSIAN = 1e8  # A cheaper one is over before the surrogate is compiled.
SURROGATE_SAVING = 4.0  # How many times cheaper it must be to pay for its further steps.
FAR_OFF = 0.5  # For each parameter: a step that gains more leaves the last curvature behind.
THERE = 1e-10  # With no more to gain, the estimates are within a difference's step of the maximum.
SECANTS = 40  # The most Hessians by secants, each of which costs only a gradient.
NEARLY_THERE = 0.02  # With no more than this to gain, one true Hessian is all that a search needs.

# Densities with numerical steps
MOST_REFINED_ROWS = 2_000_000  # No density with more is refined further, for memory's sake.
START_ERROR = 1e-2  # As a share of the log-likelihood: harmless at the start of a search, which is far off anyway.
NO_ERROR = 1e-8  # An integration error below this is rounding, and gets no note.
MOST_REFINED_WORK = 2e11  # Nor is one that takes a minute for each evaluation.
CHANCE = 2.0  # Monte Carlo errors by which two random densities may differ and still agree.
REDRAWN = 0.5  # After a search that gains more, particles are guided anew, from where it ended.
MOST_REDRAWS = 4
