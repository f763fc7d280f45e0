"""Every threshold on which a choice rests. The sizes and tolerances inside one algorithm stay with it.

Magnitudes are those of the scaled matrix B, whose entries are about 1. `benchmarks/run.py thresholds` halves
and doubles those that choose a plan.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    """Of front, by the value of the option `compression`."""

    most_iterations: int  # for six digits; with more it is cheaper or safer to factor again
    rtol: float = 0.0  # to start from
    tightening: float = 5  # of rtol, in one step
    least_rtol: float = 3e-3  # with a tighter one, exact factors are cheaper
    min_separator: tuple[int, int] = 128, 64  # real, and complex, where an entry spares four times the flops
    leaf_size: int = 128
    least_single_rtol: float = 0.0  # a tighter one needs double precision: a Gram matrix halves the digits
    # The front is never formed. So it is unsymmetric, it hardly pivots, and its parent is of the same kind.
    fully_structured: bool = False


KINDS = {
    "none": Kind(10),
    "blr": Kind(25, rtol=5e-4, tightening=30, least_rtol=1e-6),
    "randomized": Kind(
        100, rtol=0.02, min_separator=(300, 300), least_single_rtol=1e-4, fully_structured=True
    ),
    "scaled": Kind(40, rtol=0.05, leaf_size=64, least_single_rtol=2e-3),
}

# The cost model, in seconds on two cores of a Zen 3. Only their ratios matter. Fitted to 35 factorizations of
# 16 systems, whose times it gives to within 35%.
FLOP_SECONDS = 8e-12  # in single precision, and twice that in double
ASSEMBLY_SECONDS = 3.2e-10  # for each byte of a front
FRONT_SECONDS = 5e-6
BYTE_SECONDS, ENTRY_SECONDS, ROW_SECONDS = 2.9e-11, 4.3e-11, 6.4e-8  # of one application of the factors
PRODUCT_SECONDS = 7e-10  # for each real nonzero, in a product with the matrix
SET_UP_SECONDS, STEP_SECONDS = 3e-3, 1e-4  # Python's share of a set-up, and of an iteration
PREPARATION_PRODUCTS = 20  # as long as these take the scaling, the pilot and the rest of a set-up
PROBE_STEPS = 3  # likewise the check of exact factors, in applications

# Many solves, and many matrices.
RENT_SHARE = 0.5  # of their price, that iterations may cost before exact factors are bought
EXACT_PEAK = 1.4  # of their factorization, over their bytes
USUAL_SHARES = 0.65, 0.2, 0.45  # of their entries, bytes and price, that the default factors have
USUAL_ITERATIONS = 4  # of those
WEAK_DIAGONAL_STEPS = 1.5  # of a solve with exact factors, which half of such matrices must refine
ALL_DIGITS = 14  # that a direct solve asks for
MOST_OLD_ITERATIONS = 24  # with the factors of an earlier matrix; more would meet the restarts of GMRES
STALLED_ITERATIONS = 10  # for each digit, after which such a solve is finished with new factors
LARGEST_DRIFT = 8  # of a diagonal entry, for which the old scales still serve the audit
LARGEST_OLD_LAG = 1  # see LARGEST_LAG
SPANNED_ENTRIES = 20  # of the factors for each row, from which an application costs more than keeping it

# The estimate of a job's size.
SAMPLE_SHARE, MOST_SAMPLE_FLOPS = 1 / 24, 2e11  # of the subtree that shows how well the fronts compress
FRONT_BYTES = 300  # of a front's descriptors
CHECK_VECTORS = 16  # that the checks of sound factors hold
ESTIMATE_MARGIN = 1.25  # the most by which a peak exceeds its estimate

# The first plan. An intensity is the flops of exact factors for each real number that they store.
COMPRESSIBLE_INTENSITY = 800  # below this, the iterations cost more than compression saves
REFINABLE_INTENSITY = 1500  # from here on, compression pays even for iterations to rounding level
DEAR_INTENSITY = 3000  # from here on, compression is worth a second try
SMALL_FLOPS = 2e9  # some hundredths of a second, of which single precision could save no more than half
USUAL_SIZE = 200_000  # unknowns, at which a kind's first tolerance is meant
TIGHTEST_RTOL = 1e-7  # a Gram matrix resolves no more
# The softness that each precision bears. Rounding the finished factors does far less harm than rounding the
# updates, since L has the root of the matrix's condition number.
SOFTEST = {"half": 10, "single": 50, "mixed": 1e8, "double": math.inf}
LEAST_HALF_RTOL = 1e-5  # the rounding error of 16 bits
HARMLESS_CONTRAST = 1e4  # of stiffness; its modes are no softer than the smooth ones of a fine mesh
PILOT_SUBTREES, PILOT_UNKNOWNS = 12, 600  # they take some hundredths of a second
PILOT_QUANTILE = 0.7  # of their softness: an indefinite matrix has a few tiny pivots by chance
CONTRAST_ROWS, LEAST_STIFF_ROWS = 3000, 10  # that are sampled, and that make a stiff part among those
SOFT_FIELD_ROWS = 500  # that are sampled
CANCELLED_ROW = 0.05  # a field is soft if its rows sum to this share of their moduli
SAMPLES = 128  # of a randomized front, in each round: the paper's choice
ENTRIES_PER_THREAD = 20_000  # of the matrix; with fewer, waking a thread costs more than it saves
SMALL_BYTES = 32 << 20  # not worth asking the system about

# The remedies.
VANISHING_SHARE, VANISHING_COUNT = 1 / 200, 100  # of the pivots that may vanish in single precision
LEAST_MIN_SEPARATOR = 48  # the bases of a smaller one take as much memory as they save
LONG_STRIDE = 25  # of rtol, beyond its usual step, so that a hopeless search ends soon
TIGHTENABLE_SHARE = 0.5  # of the exact flops; from more, a tighter tolerance would save nothing
STIFFENING = 4e-6  # above what rounding to single precision takes from the least eigenvalue
NULL_PIVOTS = 1e-12, 1e-10, 1e-8  # the rounding errors in a null pivot grow with its null vector
MERGE_FACTORIZATIONS, MERGE_FLOPS = 10, 1e10  # all merges of fronts together may cost the larger of these
LONGEST_WAIT = 8  # hard matrices in a row, until the first choices get another chance

# Pivots.
PIVOT_THRESHOLD = 0.1  # the least share of a pivot in its column of the pivot block,
BORDER_THRESHOLD = 0.01  # and of the border, where a refusal may cost a delay; MUMPS's default
VANISHED_SINGLE = 6e-6  # eps^(3/4): below this, a pivot in single precision is mostly rounding error
VANISHED_DOUBLE = 1e-22  # far below any sum of rounding errors, so as good as zero
NOISE_COLUMN = 16 * 2.0**-52  # a column that has fallen to this is all rounding errors
LARGEST_GROWTH = 1e6  # of the entries in an elimination step; a front with more is unstable
STATIC_PIVOT_ERROR = 1e-4  # what a raised symmetric pivot costs; a looser compression hides that
FEW_PIVOTS = 32  # as many as can owe their sign to floating parts

# Compressed fronts.
LARGEST_RANK = 0.7  # of a cluster's rows or columns; with more, its weights cost about what they save
NEAR_NULL_WEIGHT = 10  # by so much a blr front fits the near-null vectors better than the tolerance asks
NEAR_NULL_LOSS = 0.03  # at most this share of one is dropped by a scaled front
KEPT_SHARE = 0.65  # of its directions that a level of a scaled front is expected to keep
COUPLING_GROWTH = 1e4  # of the squared couplings of a direction, beyond which its cluster is postponed

# The trial.
DIGITS = 6  # that a typical solve asks for
TRIAL_MARGIN = 2  # digits beyond n^-1/2: a random vector has less in a given mode once in a hundred times
LEAST_TRIAL_DIGITS = 4.5  # so that a small system has its rate of convergence measured too
CONSTANT_SHARE = 0.1  # of the trial's solution; more would only take longer
LARGEST_LAG = 3  # digits by which the error may trail the residual
TRIAL_WINDOW, MOST_TRIAL_STEPS = 5, 180  # between looks at the error, and in all
SINGLE_STIFFNESS = 1e-7  # |B v| / |v| below which a mode is beyond single precision
LEAST_NEGATIVE = -1e-3  # a Ritz value below this is no null vector's
CONTRACTION = 0.7  # of the error in a step of Richardson's iteration, at the most

# Exact factors, and direct solves. A gain is |B^-1 b| for a random b.
STABLE = 50  # the backward error of a stable solve, in rounding errors
ROW_STABLE = 100  # likewise, in each row against its own terms
NEARLY_STABLE = 1000  # the excess over STABLE with which a solve that has stalled still passes
DIRECT_SLACK, KRYLOV_SLACK = 10, 100  # likewise before each solve is refined: direct, and in a Krylov method
REFINEMENT_STEPS = 4  # exact factors that need more are unstable
MOST_CORRECTIONS, MOST_POLISHES = 12, 3  # rounds of refinement: in norm, and then row by row
LEAST_GAIN = 2  # of a round after which another is worth trying
OVERSHOOT = 0.25  # the first round aims at this share of the error that would pass, and later ones lower
DEEPEST_REDUCTION = 1e-10  # beyond this, GMRES's own residual is not to be believed
SIGN_REACH = 1e-3  # of the factors' error, against the least eigenvalue, that may have changed its sign
ROW_LOSING_GAIN = 1e5  # at which a stable solve leaves eleven digits, and small rows fewer
RESCALING_GAIN, CLEARLY_BETTER = 1e6, 100  # from which the other scaling is considered; what it must win by
LARGEST_SINGLE_GAIN = 4e5  # at which B is within twenty single rounding errors of a singular matrix

# Singular matrices.
SUSPECT_GAIN = 1e11  # one that may come from a null vector
MOST_MODES = 24  # null vectors that are projected out; more would cost as much as the factors
NULL_ENERGY = 4  # rounding errors: w^H B v against |w|^T |B| |v|, for null vectors
SECOND_ORDER = 1e-8  # the least that those terms count as, since v and w have errors of their own
ZERO_ROW_SUM = 100  # rounding errors
ELSEWHERE = 1e-6  # of a null vector's largest entry: what it may have outside the part that it lies in
LARGEST_GAUGE = 1e4  # a solution's size, against one that meets the same load
UNMET = 1e-7  # the share of a load in the range that null pivots may leave unmet
DOMINATED = 1e-3  # a relative residual that a stable solve leaves only if the matrix is singular to rounding

# Their loads.
BALANCED = 1e-5  # the share of a load, or of an earlier one, that may lie outside the range
ROUNDED = 1e-10  # the share of an earlier load that is not worth a word
TINY_LOAD = 1e-8  # of the load of a solution of ones; more than that leaves as a residual
LAST_PLACES = 1000  # units in the last place of a difference that its errors may come to
NOISY_ROWS, EITHER_SIGN = 0.1, 0.2  # the least share of the rows with rounding errors; of those, of each sign
TYPED_PLACE = 2.0**-6  # numbers without finer bits may have been typed
NOISE_SAMPLES, CHANCE = 8, 12  # noise exceeds the mean of so many by this factor once in a million

# The audit.
ALLOWANCE = 50  # the error that passes, in tolerances
OLD_ALLOWANCE = 10  # with old factors: they converge slowly, and so overshoot the tolerance less
UNSOLVED = 100  # the scaled residual of a singular system that passes, likewise
NEGLIGIBLE = 1e-30  # the size that a field of zeros is taken to have, against the whole solution
FIELD_UNKNOWNS, FIELD_SHARE = 8, 0.02  # a field has either; a smaller group may be zero by chance
CLEARLY_SMALLER = 10  # the residual of the transposed system, for a solution to be taken as its
MOST_ESTIMATES = 4  # terms of the series for the error
BLINDING = 100  # of the true residual over the scaled one, from which on a Krylov method may stall

# Scaling, matching and blocks.
ENTRY_BOUND = 8.0  # on the scaled entries; a diagonal entry that would break it is "weak"
EVEN_NORMS = 2.0  # entries, and ratios of row norm to column norm, up to this are left alone
DECOUPLED, TYPICAL_ENTRY = 3e-3, 0.1  # the largest entry beside the diagonal: of a penalty row, and of others
PENALTY_SCALE = 1e-3  # of such a row against the others, which is a factor of 1e6 on the diagonal
MIRRORED_SHARE = 0.9  # of the entries, in a pattern that is too nearly symmetric for a matching
EXACT_MATCHING_NONZEROS, EXACT_MATCHING_READS = 20_000, 5_000_000  # near ties can take thousands of passes
# Each solve for a reducible matrix passes over whole vectors. So there may be between so many of them,
BLOCK_SOLVES, PASSED_ROWS = (32, 1000), 4e6  # as many as make this many rows in all,
MOST_BLOCK_STEPS = 4000  # and so many steps with those of single unknowns.

# The ordering.
BLOCK_AGREEMENT = 0.95  # the share of a node's neighbours that each of its unknowns touches
FULL_SHARE = 0.2  # of a node's blocks that must be full, as they are not in a scalar stencil
MERGED_GROWTH = 1.4  # of the neighbours, when the unknowns of a node are merged
LAYERED_SHARE, LATTICE_DEGREE = 0.03, 2.8  # a lattice has fewer edges within a level, and more neighbours
LEVEL_CUT_SLACK = 1.1  # by which a level cut may exceed its expected cost, and still be trusted
LEVEL_CUT_TIE = 1.01  # within which it is preferred, being flat
WORTH_ANOTHER_ROUND = 0.02  # the share by which a round of refinement must shrink a cut
ZERO_SHARE = 0.06  # of a front's entries, that merging its children may fill with zeros

# Several ranks.
FEW_ROWS = 30_000  # which one rank analyses sooner than several can share the work
FEW_COUPLINGS = 10**7  # between the blocks that the ranks find on their own, for rank 0 to take
LARGEST_SUBDOMAIN = 1.2  # of a rank's even share of the vertices
LIGHT_SUBTREE = 1 / 128  # of a rank's load; the mapping does not look into a lighter one
IMBALANCE = 0.02  # of a half's load, at each halving of the ranks
SHARING_LOSS = 1.25  # the time that a shared front takes, against a perfect division
LEAST_SHARING_GAIN, MOST_SHARED = 0.005, 200  # of the time, for which a group shares more fronts; how many
