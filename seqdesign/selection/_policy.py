"""The thresholds by which a study chooses, refits and checks its models, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    """When to repeat work as runs come in.

    Attributes:
        refit: The factor by which the runs must grow before the parameters are fitted again.
        rechoose: The same before the kernel, transform and warp are chosen again.
        border_from: From this many points, new runs extend the last fit's factor.
    """

    refit: float
    rechoose: float
    border_from: int


# When to fit. Parameters move little in so few runs, and a choice costs about six fits. With
# rarer fits, a small study could seem to stand still for as long as a stopping rule waits.
EXACT = Schedule(refit=1.075, rechoose=1.25, border_from=0)
# A noisy run says less than an exact one. But while points are few, each one changes the noise
# that the others are given, which an extended factor would miss.
NOISY = Schedule(refit=1.15, rechoose=2.0, border_from=150)
# With no more runs than this to come, a new choice of model could not be tested by runs of its own.
LAST_RUNS = 2
# A batch that brings this share of the runs is worth a new choice.
LARGE_BATCH = 0.1

# Which model. Kernels run from smooth to rough; the last is tried if the second beats the first.
KERNELS_TRIED = ("gaussian", "matern52", "matern32")
# From this many inputs their radial forms are tried instead, which cost far less.
RADIAL_INPUTS = 16
# The ridge kernel is tried too, from this many inputs and runs an input (twice as many if the
# smoothest has won), unless the runs are predicted to within this share of their spread.
RIDGE_INPUTS, RIDGE_RUNS_PER_INPUT, WELL_PREDICTED = 3, 5, 0.02
# With more points than this, the choice is made on a subset, since a fit's cost is cubic.
MAX_COMPARED = 250
# The Gaussian kernel is overconfident when it is wrong, so it must win by this log likelihood.
GAUSSIAN_PENALTY = 2.0
# Strong noise hides what tells the kernels apart, and the smoothest averages it out best. So that
# penalty falls by up to this many times its size, as the fit follows single points less.
NOISE_DISCOUNT = 1.5
# The log likelihood that a warp must gain, besides one for each input. A needless one makes the
# model too sure of the corners that it stretches.
WARP_PENALTY = 6.0
# A warp doubles the parameters, so it is tried only from this many runs an input, and this many
# more, since a handful of runs cannot pay its penalty.
WARP_RUNS_PER_INPUT, WARP_FURTHER_RUNS = 4, 4
# The leave-one-out log score that a transform must gain, so that a tie leaves the output alone.
TRANSFORM_PENALTY = 1.0
# The log likelihood, for each run, that a fitted origin must gain to be tried. A true margin gains
# about one, and an output with kinks up to a fifth, where a log would only hide them.
ORIGIN_PENALTY = 0.25
# A transform is judged on the third of the runs nearest the target, but on no fewer than this,
# below which one run would decide.
FEWEST_JUDGED = 6

# How far to trust its intervals. A fold leaves out a fifth, so that it is much like the whole.
FOLDS = 5
# Folds stop once this many runs have been held out, which fixes a quantile well enough.
HELD_OUT = 40
# With fewer points, a fold's fit is so much worse than the whole one that it says nothing of it.
FEWEST_CHECKED = 20
# A quantile of the errors, since one run beside a kink would otherwise widen every interval.
CHECKED_QUANTILE = 0.9
# Besides its length scales a fit has a mean, a variance and a nugget, and a kernel, a transform and
# a warp are chosen for it. Their share of the runs counts up to where it doubles the variance.
OTHER_PARAMETERS, LARGEST_FITTED_SHARE = 6, 1 / 3
# An answer also allows for the next rougher kernel. No kernel is the truth, so the odds against it
# are taken to a power of one over this temperature; below the least weight it is dropped.
ROUGHER = {"gaussian": "matern52", "matern52": "matern32", "matern32": "exponential"}
ROUGHER |= {"radial-gaussian": "radial-matern52", "radial-matern52": "radial-matern32"}
ROUGHER |= {"ridge": "radial-matern32"}
MIXTURE_TEMPERATURE = 6.0
LEAST_WEIGHT = 0.05

# Sentinels. A code is all nines, a power of ten or a repeated value, of at least this size, and
# this many times as large as the range of the other results.
LEAST_CODE = 99
CODE_DISTANCE = 30
# A small code of the other sign must lie further from the nearest so many results than they span.
FEWEST_BESIDE_A_CODE = 5
# A code of this size is one even if all other results are equal.
OVERFLOW = 1e15
# Any value is an overflow if it is this many decades above all the rest.
OVERFLOW_DECADES = 5
# Only the largest distinct values are examined, which keeps the cost down for a million runs.
MOST_SENTINELS = 200

# Rounding. Fewer distinct values than this can be multiples of a step by chance.
FEWEST_ROUNDED = 5
# A step below this share of the output's standard deviation is left to the nugget.
FINEST_ROUNDING = 0.003
# The step is sought among the decimals, and among these many fractions of the smallest gap.
STEPS_TRIED = 6
# If half the runs are predicted to within this share of the step, they are exact after all.
EXACT_WITHIN = 0.04

# Limits. If the ties had a lower log probability than this, the output may jump to its limit.
UNLIKELY_TIES = -8.0
# A noisy output has a limit only if the runs farthest from it stray by under this share of the way.
QUIET = 0.1

# Outliers and regimes. They are sought whenever a new run is this many standard deviations from
# what the others predict; and with each new choice of model, if any run is.
SURPRISE = 2.0
# Beyond this many runs a search costs more than a step, and waits for this larger surprise.
MANY_RUNS, LARGE_SURPRISE = 100, 4.0
# A new part is sought among no more points than this. One that is in use is kept.
MOST_SEARCHED = 1500
# A grouping is found by a quick sketch, and is fitted properly if that comes within this log
# evidence of the fit to all the runs.
SKETCH_HANDICAP = 6.0
# Two regimes must come this much nearer, since their proper fit has a penalty to pay.
SPLIT_MARGIN = 3.0
# The log evidence that each part must gain. A smooth but uneven output gains a little from a
# structure, and then loses accuracy along an edge that is not there. A true one soon gains 20.
PART_PENALTY = {"outliers": 0.0, "piecewise": 7.0, "front": 5.0}
# Any that is not yet in use must gain this much more.
CHANGE_PENALTY = 3.0
# About one run in twenty is expected to be an outlier, and at most a fifth may be.
OUTLIER_ODDS, MOST_OUTLIERS = (1, 19), 0.2
# An outlier is off by this many standard deviations of its prediction, and by this share of the
# output's own. Smaller faults do little harm, and a kink would be taken for them.
OUTLIER_SURPRISE, OUTLIER_SIZE = 6.0, 0.15
# An outlier's log size is taken to be anywhere in a range this wide.
OUTLIER_RANGE = 8.0
# Runs are apart only if the fit of the others misses them by this many of its outputs' standard
# deviations. Else a crowd of runs at an optimum would pass for a smoother regime.
LEAST_ODDITY = 0.1
# A regime of up to this many runs could as well be outliers that are off in the same way.
MOST_LONE = 3

# A piece too small to fit is taken to vary by at least this share of its distance from the rest,
# and one that is a single constant, by this share.
LEAST_VARIATION, FLAT_PIECE = 0.25, 1e-3

# Fronts. One is sought from this many points for each input and for two more; and at every so many
# runs while the output looks rough.
FRONT_RUNS_PER_INPUT, FRONT_EVERY = 3, 4
# With a new choice of a kernel that is neither rough nor the smoothest, it takes this surprise.
FRONT_SURPRISE = 2.5

# Trends. With fewer inputs than this, kriging learns a plane as quickly by itself.
TREND_INPUTS = 4
# A trend is tried from this many runs a term, and must gain this much in leave-one-out log score.
RUNS_PER_TERM = 1.5
TREND_PENALTY = 4.0

# Likelihoods. Each must gain this much log evidence on normal noise; whole numbers suggest a count.
LIKELIHOOD_PENALTY = {"normal": 0.0, "heavy-tailed": 3.0, "positive": 2.0, "count": -3.0}
# Whole numbers are counts, with no comparison, if this share of them is this small. A normal
# density would beat the probability of a zero, and mean nothing by it.
SMALL_SHARE, SMALL_COUNT = 0.1, 1
# A mean that would give fewer events than this in all the runs cannot be told from zero.
UNRESOLVED_RUNS = 1.0

# Large data. Beyond this many points, an exact fit takes several times as long as Vecchia's.
MOST_DENSE = 3000
# Its output transform is chosen on this many runs.
SPARSE_COMPARED = 2000

# Fidelities. The last one is also fitted alone, from this many points more than it has inputs. With
# so few its own checks flatter it, so it must gain this much in leave-one-out log score.
FEWEST_ALONE, ALONE_PENALTY = 4, 2.0
# With one more of its points than this, the variances are doubled.
FEW_FINE = 4
