"""Every tuned constant of the package, with what it trades.

They steer how much work a solve takes and when it gives up. Tolerances that only say what counts as zero stay beside
the code that uses them. Modules read them as `tuning.NAME` at the time of use, so that a test can replace one.

The comments below, and the package's other internals, use these short words:

- A *plan* is a feasible solution, and the *best plan* is the incumbent. A *bound* is a dual bound.
- A *question* is one solve: a weighted sum of the objectives, under *limits* (epsilon-constraints) on them. The *price*
  of a limit is its Lagrange multiplier, and a *blend* is a convex combination of solutions.
- A *pass* solves the recourse of every scenario for one first stage.
- The *true* recourse has its integers and complementarity constraints (*exclusions*); the *relaxed* one does not.
- *Squares* are convex quadratic terms, and *tangents* are the cuts of their outer approximation.
- *Modes* are the binaries that say whether a store or a vehicle charges or discharges.
- *Entries* are the non-zero coefficients in the rows of all scenarios: `entry_count(problem)`.
- The *tolerance* is the requested optimality gap in the objective's units. A name that ends in `_TOLERANCE` is a share
  of it. A smaller share makes that step more exact and slower, and leaves more of the gap to the other steps.
- A name that ends in `_TIME` is a share of the time left. What one step takes, the later ones lack.
"""

from typing import Any

# Choosing a method

# Below this many entries, one program is faster than the passes of a decomposition.
SMALL_ENTRIES = 25_000
# With integer recourse, a small problem also has fewer scenarios than this, as each one multiplies the tree.
SMALL_INTEGER_SCENARIOS = 10
# Under `solve`, cuts on a small problem count as stalled after so many passes. Their tree could go on for hours.
SMALL_MOST_PASSES = 300
# The largest extensive form that takes over a stalled gap. More proves more gaps, but may use all the time left.
TRACTABLE_ENTRIES = 400_000
# With more continuous linking columns than this, a problem is wide: cuts converge more slowly than one program solves.
WIDE_COLUMNS = 200
# From this size on, even a wide problem is decomposed, as slow passes beat a program that may not fit in memory.
WIDE_MOST_ENTRIES = 4_000_000
# Above this size, a wide problem gets a first-order start, which is wasted where the simplex method is quick anyway.
FIRST_ORDER_ENTRIES = 200_000
# If a scenario uses less than this share of the linking coefficients, the simplex method beats a first-order start.
STAIRCASE_DENSITY = 0.5
# Up to this many scenarios with modes go to hedging, whose passes cost more than those of Benders but see the modes.
HEDGING_MOST_SCENARIOS = 50

# So many scenarios, with so many nodes each and to this gap, show whether the relaxed recourse misleads.
# More are surer, but delay every solve.
PROBE_SCENARIOS, PROBE_NODES, PROBE_TOLERANCE = 6, 20, 0.3
# Below an integer first stage it misleads if it is off by this share. Less switches problems that cuts would solve.
PROBE_INTEGER_GAP = 0.02
# A tree's pace is first judged after so many passes, or so many solves of a joint LP. Fewer lose less, but misjudge.
PACE_WORK = (16, 60)
# It is given up if its gap is this wide, or would not close within so many more doublings of its work.
PACE_HOPELESS_TOLERANCE, PACE_DOUBLINGS = 8, 3
# A tree on no more integers than this is never given up, since the extensive form must branch on them as well.
PACE_FEWEST_INTEGERS = 20

# Scaling and time

# An objective whose largest coefficient lies in this range is not scaled. Beyond it, HiGHS's tolerances misfit.
UNSCALED_COEFFICIENTS = (0.1, 1e5)
# Otherwise that coefficient moves to the nearer end of this range. Less scaling keeps the smaller ones visible.
SCALED_COEFFICIENTS = (1, 1e4)
# A penalty is a cost that lies more than the first factor above the next smaller one. Beyond the second factor,
# it is capped at the third. A lower cap is kinder to the solver, but is more often paid, which costs another solve.
PENALTY_STEP, PENALTY_RATIO, PENALTY_CAP = 1e3, 1e6, 1e4
# After a failed check, objectives are scaled so that the best plan's terms sum to about this, with this cap.
REFITTED_VALUE, REFITTED_CAP = 1e3, 1e10
# Rows and columns keep their units if their usual values lie in this range. Otherwise all are brought to this size.
UNSCALED_SIZES, USUAL_SIZE = (2**-7, 2**22), 16
# No scaled coefficient of a continuous column exceeds this. A larger one keeps more of a row's small ones in sight.
LARGEST_ENTRY = 2**16
# Sweeps over the coefficients that find those units. More balance long chains of rows better.
EQUILIBRATION_SWEEPS = 12
# A branch and bound may overlook costs below this. A program whose largest is below the second is magnified at once.
FAINT_COST, FAINT_LARGEST_COST = 1e-6, 1e-2
# Where overlooked costs matter, the objective grows by this factor for another search, up to this largest cost.
MAGNIFICATION, MAGNIFIED_COST = 1e3, 1e11
# Options after a failed check: slower, and nearer to what floating point can do.
CAREFUL_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
}
# Beyond this, rounding in a value exceeds the tolerances, so a search that finds no plan proves nothing.
# A search with such a coefficient starts with the careful options.
EXTREME_VALUE = 1e8
# If the coefficients span more than this, checked branching tries to refute a bound. Less is safer, but slower.
DELICATE_RANGE = 1e7
# Nodes of the branch and bound that checks each of them, after even those options have failed, and the most rows
# of all its nodes together.
CHECKED_NODES, CHECKED_ROWS = 2000, 200_000
# The search that tries to refute integer infeasibility gets these seconds, plus this multiple of the first one's.
SECOND_SEARCH_SECONDS, SECOND_SEARCH_FACTOR = 1, 2
# Seconds, plus a share of the time used, by which a limit may be overrun rather than lose a nearly finished plan.
GRACE_SECONDS, GRACE_SHARE = 5, 0.1

# Groups and workers

# Clusters of scenarios with cuts of their own. More need fewer passes and can use more cores, but enlarge the master.
GROUPS = 16
# Principal components that k-means sees, and about how many scenarios they are fitted on. More are truer but slower.
CLUSTER_DIMENSIONS, CLUSTER_FIT_SCENARIOS = 32, 200
# A cluster above this multiple of the even size is split, which evens the workers' loads at the price of more cuts.
CLUSTER_MOST_SIZE = 2
# A row becomes a bound only if its coefficient is within this factor of 1, as its tolerance changes by that factor.
BOUNDING_ENTRY = 100
# So many solves from a neighbour's basis are remembered from earlier passes. More judge more steadily, but lag.
START_MEMORY = 4
# From this size on, workers are processes, not threads. Starting one takes about as long as a pass of this size.
PROCESS_ENTRIES = 1_500_000
# A cluster is given up after this many more losses than it had workers. More outlast an unsteady one, at a pass each.
WORKER_LOSSES = 5
# Seconds between asking a scheduler for its workers, for its reply, and until a worker without a heartbeat is lost.
CLUSTER_POLL_SECONDS, CLUSTER_REPLY_SECONDS, SILENT_WORKER_SECONDS = 1, 5, 20
# Seconds to wait for a Dask scheduler, and for its first worker. More suit a slow cluster, but delay the error.
SCHEDULER_SECONDS, FIRST_WORKER_SECONDS = 15, 60

# One mixed-integer program

# Options for a small program, such as one scenario's, where these steps of HiGHS take longer than the search itself.
SMALL_MIP_OPTIONS: dict[str, Any] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
# Options for runs that are wanted for their bound, where time spent on finding plans is lost.
NO_HEURISTICS_OPTIONS: dict[str, Any] = SMALL_MIP_OPTIONS | {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_effort": 0.0,
}
# With this few coefficients, nodes are so cheap that plain branching, by these options, beats every heuristic and cut.
TINY_MIP_ENTRIES = 1000
TINY_MIP_OPTIONS: dict[str, Any] = NO_HEURISTICS_OPTIONS | {
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
}
# The simplex method counts as cycling after this many pivots, plus this multiple of the LP's rows and columns.
CYCLING_PIVOTS, CYCLING_FACTOR = 50_000, 100
# An LP with more rows can be interrupted within the simplex method, at the price of a callback in each iteration.
INTERRUPTIBLE_ROWS = 5000
# Tangent cuts that each quadratic term starts with. More save rounds of outer approximation, but add rows to every LP.
TANGENTS = 6
# Tangents for each square in an exported program, which cannot gain any later. More are truer, in a larger file.
EXPORT_TANGENTS = 40
# Rounds of adding tangents and exclusion binaries. More close harder gaps; fewer report `stalled` sooner.
REFINEMENT_ROUNDS = 40
# The gap that the branch and bound is asked for. With squares, the rest is left for the tangents' error.
MIP_TOLERANCE, MIP_WITH_SQUARES_TOLERANCE = 0.99, 0.8
# If the gap stays open with nothing to add, that share is divided by this, and given up once below the least.
MIP_TIGHTENING, MIP_LEAST_TOLERANCE = 3, 0.1
# With the integers fixed, tangents are added until they understate the value by no more than this.
REFIT_TOLERANCE = 0.05
# If closing exclusive flows costs a plan more than this share, its integers are sought again, with so many nodes and
# in this share of the time. A smaller share finds better plans early, but repeats searches that the rounds would do.
BAD_REPAIR_GAP, DIRECTED_NODES, DIRECTED_TIME = 0.02, 20, 0.3
# The relative gap to which a warm start is completed. A smaller one gives a better start for more LP solves.
WARM_START_GAP = 1e-4
# The relative gap of a projection on the first-stage rules. Any near point will do, so speed counts for more.
PROJECTION_GAP = 0.05

# Relax-and-fix

# With fewer free mode binaries than this, the plain branch and bound is faster than the extra solves.
FIX_FEWEST_MODES = 100
# It aims at no smaller relative gap than this, as the last digits are the job of the branch and bound.
FIX_LEAST_GAP = 5e-4
# A device's modes are relaxed if they raise the root's bound by at most this. More relaxes more, for a weaker bound.
FIX_HARMLESS_TOLERANCE = 0.3
# The time to find those devices, and then to solve with their modes relaxed.
FIX_SCREENING_TIME, FIX_RELAXED_TIME = 0.2, 0.7
# The gap of that solve, and of each later one that makes a device's modes integer.
FIX_RELAXED_TOLERANCE, FIX_DEVICE_TOLERANCE = 0.6, 0.05
# Nodes for each device, and for the closing bound. More find better plans, but delay the branch and bound.
FIX_NODES = 50

# The first-order start

# PDLP's own gaps, tried in turn. The exact bound from its dual values is much closer than its own.
# A looser first one would save a third of the iterations, but a miss costs those and two passes as well.
PDLP_TOLERANCES = (1, 0.1)
# The relative gap that those are shares of if none is asked, and its range: tighter is slow, and looser is useless.
PDLP_DEFAULT_GAP, PDLP_GAP_RANGE = 2e-3, (5e-5, 0.02)
# PDLP's feasibility tolerances are this many times below its gap. More gives better prices for more iterations.
PDLP_FEASIBILITY_RATIO = 100
# An unlikely scenario is scaled as if it had at least this share of the largest probability.
PDLP_LEAST_WEIGHT = 1e-3
# The time for each solve of the relaxation.
PDLP_TIME = 0.6
# Above this size, a scenario's first LP pays for presolve.
PRESOLVED_START_ROWS = 3_000
# Groups that evaluate a guess. More can use more cores and single out infeasible scenarios, but each holds an LP.
FIRST_ORDER_GROUPS = 32
# How often a guess may be moved to suit scenarios that find it infeasible. Each move costs a pass.
FIRST_ORDER_PROJECTIONS = 5
# How exactly the recourse of a guess is solved.
FIRST_ORDER_RECOURSE_TOLERANCE = 0.05

# The recourse for one first stage

# A group's LPs get new tangents this many times, while at least this share of its scenarios is understated. The
# scenarios that are left get a program of their own, which is slower but does not enlarge the shared LP.
RECOURSE_REFINEMENTS, RECOURSE_UNDERSTATED_SHARE = 3, 0.1
# Only squares with this share of the largest error get a tangent. Less adds more rows, in fewer rounds.
TANGENT_ERROR_SHARE = 0.1
# A scenario's integer solve may take this multiple of an even share of the time left, as most need far less.
SCENARIO_TIME_FACTOR = 3
# The time for each scenario's solve in a Lagrangian cut.
LAGRANGIAN_CUT_TIME = 0.5
# With more scenarios than this, an integer recourse gets a pass of dives alone for its first plan, and on samples.
QUICK_SCENARIOS = 30
# Passes that search for the prices of the limits. More meet awkward limits; fewer move on to another first stage.
PRICING_PASSES = 30
# How exactly each of them solves the recourse.
PRICING_TOLERANCE = 0.5
# A broken limit's first penalty is this multiple of its known price, or else this share of the objectives' ratio.
# Higher penalties meet the limits in fewer passes, but further from the optimum.
PENALTY_OVER_PRICE, PENALTY_OVER_RATIO = 2, 0.1
# The penalties' growth with each pass, which trades the same.
PRICING_PENALTY_GROWTH = 4
# Prices of limits that do not bind shrink by this factor, and from this pass on drop to zero, which may overshoot.
PRICE_DECAY, PRICE_DROP_PASS = 0.5, 3
# Prices from a sample are nearly right. They first move by this share, which then grows by this factor with each pass.
PRICE_NUDGE, PRICE_NUDGE_GROWTH = 0.15, 3
# From this price on, an extra pass tests whether the limits can be kept at all. Lower finds out sooner, or wastes it.
FEASIBILITY_TEST_PRICE = 1e3
# With integer recourse, prices leap there once a pass leaves more than this share of a limit's miss.
PRICING_PROGRESS = 0.8
# Above this price the search ends, as the other weights are then lost in the solver's tolerances.
PRICE_CEILING = 1e9
# The gap of the solve for scenarios that a blend leaves split between two integer solutions.
SPLIT_SCENARIOS_TOLERANCE = 0.2
# The largest problem whose recourses are solved as one program to close a duality gap, and the gap of that solve.
JOINT_ENTRIES, JOINT_TOLERANCE = 100_000, 0.5
# How often `repaired` projects a wish. Each time costs a pass, and running out loses the plan.
REPAIR_PASSES = 100
# How far `policy_of` loosens the plan's values as limits, and how exactly it prices them.
POLICY_TOLERANCE = 0.1
# In a replay, the relative weight of objectives that the policy leaves out. More breaks ties surely, but distorts.
REPLAY_TIE_BREAK = 1e-5
# Up to this many scenarios, marginal values come from an LP with a free first stage, which is truer but slower.
MARGINAL_FREE_SCENARIOS = 10

# Benders: the master problem

# A cut is idle after this many solves without binding, and idle cuts leave the LP once they are this share of it.
# Smaller numbers keep the LP small, but cuts must be fetched back from the pool more often.
CUT_IDLE_SOLVES, CUT_IDLE_SHARE = 8, 0.25
# Violated cuts that return from the pool for each group in one round. More need fewer rounds, of a larger LP.
CUTS_PER_GROUP = 4
# The same while the LP is unbounded, when there is no solution to rank the cuts by.
CUTS_PER_GROUP_IF_UNBOUNDED = 20
# A cut that is violated by less than this stays in the pool.
CUT_TOLERANCE = 0.01
# The scenarios' own cuts may fill this many numbers, for a count of passes in this range. If the fewest do not fit,
# neighbouring scenarios share a cut. More give better bounds for each pass, but take memory and time to sum.
SCENARIO_CUT_NUMBERS, SCENARIO_CUT_PASSES = 50_000_000, (16, 48)
# So many sets of prices are tried as mixes. So many scenarios choose among all, and the others among their favourites.
SCENARIO_CUT_COMBINATIONS, SCENARIO_CUT_VOTERS, SCENARIO_CUT_MIXES = 1200, 200, 40
# Their sums enter the master for so many blocks of groups. More take fewer rounds, of a larger LP.
BLOCKS = 4
# From this size on, a pass that may prune a node goes block by block, and asks the master after each whether it has.
BATCH_ENTRIES = 1_000_000
# One solve of the master may sum them afresh once for each so many entries, and at most so often. That spares passes.
SUMMING_ENTRIES, SUMMING_ROUNDS = 40_000, 40
# It goes on while that closes this share of the gap at the master's point.
SUMMING_GAIN = 0.25
# An unbounded first-stage column starts in a box of this radius. Larger boxes give wilder steps, but seldom must grow.
FIRST_RADIUS = 1e3
# Once the best point is beyond this share of the radius, the radius becomes this multiple of the point's distance.
RADIUS_TRIGGER, RADIUS_GROWTH = 0.4, 5
# The box grows by this factor while the master is feasible only outside it, up to this radius.
RADIUS_INFEASIBLE_GROWTH, RADIUS_MOST = 100, 1e12
# A best point this far out counts as proof that the problem is unbounded. Less says so sooner, and perhaps wrongly.
UNBOUNDED_DISTANCE = 1e13

# Benders: cutting planes on the relaxation

# A step is a share of the way from the best point to the master's. Short ones need few pivots, but more passes.
# The first is shorter where a sample has shown that the optimum is near.
FIRST_STEP, GUIDED_FIRST_STEP, SHORTEST_STEP = 0.3, 0.1, 0.03
# It grows if the value still falls at its end, and shrinks otherwise. Factors further from 1 adapt faster, but swing.
STEP_GROWTH, STEP_SHRINKAGE = 2.0, 0.7
# A round is idle unless the gap falls below this share of the narrowest so far. Less gives up on slow progress sooner.
PROGRESS_RATIO = 0.995
# After this many idle rounds, prices are no longer damped and steps are at least this long: less steady, but moving.
UNDAMPED_AFTER, UNDAMPED_STEP = 5, 0.5
# After this many, steps go all the way to the master's point.
FULL_STEP_AFTER = 10
# Idle rounds before a node is given up: with a finite gap, without one, and with no feasible point in its box.
# More close slow gaps; fewer report `stalled` sooner.
IDLE_ROUNDS, IDLE_ROUNDS_WITHOUT_GAP, IDLE_ROUNDS_WITHOUT_POINT = 40, 200, 800
# The limits' prices move this share of the way from the master's to the blend's. More explores, and less is steady.
PRICE_STEP = 0.5
# They are capped at this multiple of the master's plus this share of the penalties, against wasted far-off passes.
PRICE_CAP_OVER_MASTER, PRICE_CAP_OVER_PENALTY = 2, 0.5
# While no blend keeps the limits, their penalties grow by this factor up to this size. Faster growth overshoots more.
PENALTY_GROWTH, PENALTY_MOST = 2, 1e12
# From this price on, they are weighed alone. Lower finds out sooner that they cannot be kept, or wastes passes.
LIMITS_ALONE_PRICE = 1e5
# The subproblems get more tangents once their squares are understated by more than this.
TANGENT_TOLERANCE = 0.15

# Benders: branch and cut

# A node is pruned if its bound is this near to the best plan. The margin below 1 keeps rounding from reopening the gap.
PRUNING_TOLERANCE = 0.999
# How exactly a node's relaxation is solved if its best point is integer, and so may be a plan.
INTEGRAL_NODE_TOLERANCE = 0.5
# The last of a gap closes slowly. So a fractional node that might yet be pruned is branched on once its own gap is
# within the first share; or within the second, if its value is above the cutoff by less than the margin times that gap.
PRUNABLE_NODE_TOLERANCE, MARGINAL_NODE_TOLERANCE, MARGINAL_NODE_MARGIN = 0.2, 0.5, 0.3
# The relative gap of a relaxation that only guides rounding, branching or hedging. Less guides better, for more passes.
ROUGH_GAP = 2e-3
# Below the root, that gap is this multiple of the node's distance from the cutoff.
ROUGH_GAP_OVER_DISTANCE = 3
# The weight of the master's point, beside the best point, in choosing a column to branch on. It is less reliable.
BRANCHING_MASTER_WEIGHT = 0.2
# A branch counts as moving its column at least this far, so that a tiny move cannot give a huge pseudocost.
PSEUDOCOST_LEAST_DISTANCE = 0.1
# No pseudocost counts as less than this share of the mean, so that one poor branch does not rule a column out.
PSEUDOCOST_FLOOR = 0.05
# Rounds of Lagrangian cuts at one node. They raise the bound of an integer recourse, at an integer solve per scenario.
LAGRANGIAN_ROUNDS = 3
# How exactly those are solved, and the least gain that earns another round.
LAGRANGIAN_TOLERANCE, LAGRANGIAN_GAIN_TOLERANCE = 0.3, 0.1
# Where branching proves nothing, it goes on until the evaluations since the last better plan have taken this many
# scenario solves, and their number is within this range. More find better plans; fewer report `stalled` sooner.
IDLE_SOLVES, IDLE_EVALUATIONS = 300, (3, 30)
# The largest problem whose new plans are improved by one LP over all scenarios, with their integers fixed, and the
# gain that earns another turn.
REFIT_ENTRIES, REFIT_GAIN_TOLERANCE = 300_000, 0.3
# Once a sample has given a plan, only one in this many fractional nodes is polished: fewer passes, but fewer plans.
GUIDED_POLISH_EVERY = 8
# Polishing gives up after this many rounds without a point that keeps the limits. More find rarer plans.
POLISH_INFEASIBLE_ROUNDS = 6
# It also gives up once it cannot beat the best plan by the first share. Its point is evaluated if it gains the second.
POLISH_CUTOFF_TOLERANCE, POLISH_GAIN_TOLERANCE = 0.2, 0.05
# It ends within the first share of its own bound, or within the second of the tree's bound.
POLISH_TOLERANCE, POLISH_CLOSING_TOLERANCE = 0.25, 0.8
# How exactly a plan's recourse is solved, and how near to the tree's bound a value must be to end that early.
PLAN_TOLERANCE, PLAN_CLOSING_TOLERANCE = 0.3, 0.99
# If pricing the limits leaves a larger gap than this, the recourses are solved as one program.
DUALITY_GAP_TOLERANCE = 0.6
# Scenario solves that a search may use where the front is too steep for a proof. More may find a better end point.
STEEP_SOLVES = 1000
# Nor may it use more passes than this.
STEEP_PASSES = 15

# The joint LP

# The most scenarios and entries whose relaxation is one LP. Its pivots get dearer with both, unlike a pass's.
JOINT_LP_SCENARIOS, JOINT_LP_ENTRIES = 16, 100_000
# The bases that are kept for open nodes to start from.
JOINT_LP_BASES = 200
# One in so many fractional nodes starts a dive, which rounds at once all integers that are within this distance.
DIVE_EVERY, DIVE_DISTANCE = 10, 0.2
# It tries other roundings if one costs more than this. Less finds better plans, for more solves.
DIVE_TOLERANCE = 4

# Benders: repair

# A first stage is moved at most this many times, each at the price of a pass, until all scenarios accept it.
REPAIR_ROUNDS = 60
# The relative gap of each move, the nodes without a shorter move after which it ends, and its time.
REPAIR_GAP, REPAIR_NODES, REPAIR_TIME = 0.1, 200, 0.5
# For each so many critical scenarios, one more joins at a time. Fewer take fewer programs, but larger ones.
REPAIR_GROWTH = 3
# The search gives up repairing after this many repairs that found no better plan, or twice as many without any plan.
REPAIR_PATIENCE = 2
# If the true recourse misses a limit, the relaxation aims inside it by these multiples of the miss, in turn.
REPAIR_MARGINS = (1.2, 2, 4, 10, 100)

# Benders: samples

# A sample has one in so many of the scenarios above it: the first ratio until it is ample, and at last the second.
# Thinner samples are cheaper, but guide less well.
SAMPLE_RATIOS, SAMPLE_AMPLE = (8, 16), 64
# A sample's groups hold about so many scenarios, between these numbers of groups. Larger ones cost fewer calls.
SAMPLE_GROUP_SIZE, SAMPLE_GROUPS = 16, (4, 16)
# How exactly the sample's relaxation is solved where it only shows a proof where to start.
SCOUTING_TOLERANCE = 0.3
# A node is split without a pass if its value on the sample exceeds the cutoff by less than this. Closing such a
# narrow gap takes more passes than two wider ones do.
SCOUTING_MARGIN_TOLERANCE = 0.15
# How exactly the master is solved for a line under a front.
LINE_TOLERANCE = 0.05
# No sample is drawn that would be smaller than this, as it would guide no better than the mean scenario. The second
# number is for an integer recourse.
SAMPLE_FEWEST_SCENARIOS = (6, 10)
# The time for the search on a sample.
SAMPLE_TIME = 0.3
# It branches for about so many of its cheap passes to reach a closer gap, since a better plan saves full passes. These
# are for a joint LP, for a sample that a smaller one has guided, and for any other.
SAMPLE_PASSES, SAMPLE_TOLERANCES = (12, 2, 24), (0.6, 0.9, 0.7)
# While its gap is wider than this, it gets this multiple of those passes, as a poor plan would mislead.
FAR_TOLERANCE, FAR_PASSES = 5, 16
# Where the front is steep, the sample's plan is polished on all scenarios only if it promises this gain.
SAMPLE_GAIN_TOLERANCE = 0.5
# Where the relaxed recourse misleads, at most this many scenarios and entries are solved exactly, with so many nodes.
EXACT_SAMPLE, EXACT_SAMPLE_ENTRIES, EXACT_SAMPLE_NODES = 8, 20_000, 500
# The relative gap of the mean-value problem, which only gives a starting point.
MEAN_VALUE_GAP = 0.05

# Benders on cases

# Straying from a first-stage column first costs this multiple of the column's own cost, and going over a budget this
# multiple of the objectives' ratio. Lower prices give flatter cuts, but must be raised more often.
STRAYING_OVER_COST, OVERRUN_OVER_RATIO = 2, 3
# They grow by this factor, until they are this many times as high. Then the cases count as having no common plan.
STRAYING_GROWTH, STRAYING_MOST = 4, 1e7
# The share of the way from the best visit to the master's point, and the idle rounds after which it is all the way.
CASE_STEP, CASE_FULL_STEP_AFTER = 0.5, 2
# How exactly the relaxation is solved: without the first stage's integers, at first with them, and at most.
CASE_ROOT_TOLERANCE, CASE_FIRST_TOLERANCE, CASE_LEAST_TOLERANCE = 0.5, 0.2, 0.01
# While the gap stays open, that share is divided by this. Each time may cost a pass of the true cases.
CASE_TIGHTENING = 3
# As parts of that share: the gap of the integer master, what a limit is drawn in by, and what a repair may cost.
CASE_MASTER_TOLERANCE, CASE_MARGIN_TOLERANCE, CASE_REPAIR_SLACK = 0.3, 0.1, 1.5
# How often the true cases are tried near one visit, and the multiple of a missed limit that the next aims inside.
CASE_PLAN_ATTEMPTS, CASE_MARGIN_GROWTH = 4, 2
# A cut leaves the master after so many idle solves. The integer master takes broken ones back so many times.
CASE_CUT_IDLE_SOLVES, CASE_MASTER_ROUNDS = 20, 2
# A true case is solved only for its plan, so its search ends soon after the root.
CASE_MIP_OPTIONS: dict[str, Any] = SMALL_MIP_OPTIONS | {"mip_max_nodes": 20}
# The true cases are solved to this multiple of the share. A tie-break solves them only if that promises this gain.
CASE_PLAN_OVER_SHARE, CASE_GAIN_TOLERANCE = 2, 0.2
# The passes of a tie-break, and the share of the gap that the first objective may take where it has no weight.
CASE_SOFT_PASSES, CASE_SPARING_TOLERANCE = 6, 0.6
# A first-stage value below this share of its range is tried at zero, which may cost this much.
CASE_TRIFLE, CASE_TIDYING_TOLERANCE = 0.03, 0.05
# The largest extensive form that takes over a stalled gap. On larger ones its root alone takes longer than the front.
CASE_TRACTABLE_ENTRIES = 100_000

# Progressive hedging

# A bundle is filled up to this many entries and scenarios. Larger ones agree sooner and bound better, but solve slowly.
BUNDLE_ENTRIES, BUNDLE_SCENARIOS = 2000, 10
# How exactly a bundle is solved for a bound, and for an iteration.
BUNDLE_BOUND_TOLERANCE, BUNDLE_ITERATION_TOLERANCE = 0.3, 0.5
# Once in this many iterations (at least 2) a bound is taken, and once the consensus is evaluated. Each costs a pass.
HEDGING_BOUND_EVERY = 2
# The first stages of this many bundles nearest to the consensus take turns as plans. More vary more, but are worse.
HEDGING_CANDIDATES = 3
# An integer is fixed once all bundles have agreed on it for this many iterations. Fewer is faster, but may fix wrongly.
HEDGING_FIX_AFTER = 4
# Hedging ends after this many idle iterations in a row. More close slow gaps; fewer report `stalled` sooner.
HEDGING_IDLE_ITERATIONS = 8
# An iteration is idle unless it gains both this share of the tolerance and this share of the open gap.
HEDGING_GAIN_TOLERANCE, HEDGING_GAIN_SHARE = 0.05, 0.03
# Rho is this share of a column's cost over its spread. More forces agreement sooner, for worse plans and bounds.
RHO_COST_SHARE = 0.5
# A cheap or free column is given a cost from this share of the objective's value, so that it converges as well.
RHO_VALUE_SHARE = 0.002
# Rho grows by this factor when the bundles cycle, which trades the same as its share.
RHO_CYCLE_GROWTH = 2
# A column's spread is at least this share of its size plus this amount, so that early agreement does not freeze it.
SPREAD_LEAST_SHARE, SPREAD_LEAST = 0.02, 1e-3
# Where the proximal term's slope changes, in spreads. More knots follow the square better, with more columns.
PROXIMAL_KNOTS = (0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4)

# Soft limits

# They widen the tolerance by at most this factor. More saves proofs where the front is steep, but loosens those points.
SOFT_LIMITS_MOST_WIDENING = 10

# Spilling solutions to disk

# A plan of this size waits in a temporary file, which costs a write, if the disk has room for so many more.
SPILL_BYTES, SPILL_ROOM = 32_000_000, 40

# Curves: the non-linear constraints of a recourse

# A curve holds if it is missed by this share of its size. Bounds must not contradict a plan that owes something to it.
CURVE_TOLERANCE = 1e-8
# The LPs that meet this tolerance. Devex spares them the steepest edges of each new basis.
CURVED_LP_OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "simplex_dual_edge_weight_strategy": 1,
}
# A basis is given up after this many pivots for each row, when a start from scratch with presolve is quicker.
WARM_PIVOTS = 0.25
# Smaller scaled coefficients of a cut or a linearisation would only make the bases ill-conditioned.
TINY_SLOPE = 1e-7
# A cut whose relative slope is below this stems from rounding, and would spoil the scaling of the relaxation.
FLATTEST_CUT = 1e-7
# So do scaled coefficients of a linearisation below this, and sides below this share of the usual size.
NOISE_IN_A_LINE = 1e-12
# What a step pays for missing a linearised rule, in turn, as multiples of the largest cost; and what is no miss.
SLACK_PENALTIES, NO_SLACK = (30.0, 3e3, 3e5), 2e-9
# How often a repair may move the first stage for a scenario, and the gap of that distance.
FIRST_STAGE_MOVES, MOVED_GAP = 3, 1.0
# How often the ends of a range are looked for, each time on the tangents midway between the last.
MIDWAY_ROUNDS = 2
# An unlikely scenario is repaired to at most this multiple of the gap.
LOOSEST_REPAIR = 5.0
# The most rounds of a question, and of one that only breaks ties. Without any true plan, so many may fail.
CURVE_ROUNDS, SOFT_CURVE_ROUNDS, CURVE_SETBACKS = 20, 3, 3
# The share of the gap that the linear solve may use, to the power of the round. The rest is for the repair.
LINEAR_SHARE, LEAST_LINEAR_SHARE = 0.85, 0.3
# The shares of the time left for a linear solve and for finding the first cuts, and the least time for a first repair.
LINEAR_TIME, SEEDING_TIME, FIRST_REPAIR_SECONDS = 0.85, 0.2, 30.0
# The scenarios that show where the first cuts belong. More cost time, and fewer may cost a round.
SEEDING_SCENARIOS = 4
# The first tangents reach this share past the sample's values, and err by this share of the largest value, if so many
# suffice. More rows slow the linear solve, and fewer leave it less of the gap.
FIRST_CUTS_MARGIN, FIRST_CUTS_ERROR, MOST_FIRST_CUTS = 0.15, 0.004, 6
# A disc gets first cuts past this share of its radius, turned by these angles.
NEAR_THE_RIM, FIRST_TURNS = 0.7, (-0.25, 0.0, 0.25)
# The most cuts that one rule keeps in one scenario.
MOST_CUTS_OF_A_RULE = 24
# A solution within this share of a curve's size from a line is at it.
NEAR_A_CUT = 1e-4
# Up to this many coefficients, all scenarios are repaired in one LP, in which the first stage can move as well.
REPAIRED_TOGETHER_ENTRIES = 40_000
# A repair's rounds of cuts, which end once one gains less than this share of the gap.
CUTTING_ROUNDS, CUTTING_GAIN = 30, 0.05
# A relaxation is slack if the best true plan lies this share of the gap above it.
SLACK_RELAXATION = 0.4
# A cone that is exceeded by this much, in units of its denominator, is too far off to be linearised there.
FAR_ABOVE_THE_CONE = 0.01
# A descent's steps, of which the last only narrow; and how often it may turn elastic.
DESCENT_STEPS, FINISHING_STEPS, DESCENT_RETREATS = 80, 10, 3
# It ends once a step can gain no more than this share of the gap, or within this share of the relaxation's value.
DESCENT_GAIN, DESCENT_ENOUGH = 0.05, 0.08
# An elastic descent gives up when it can gain no more than this share of its miss. An elastic solve has this gap.
ELASTIC_GAIN, ELASTIC_GAP = 1e-3, 0.05
# Move limits: the first as a share of the values, and the widest as a multiple of the largest.
FIRST_MOVE, WIDEST_MOVE = 0.02, 10.0
# They widen so much without a solution and narrow so much to finish, but keep this multiple of the misses.
MOVE_WIDENING, MOVE_NARROWING, ROOM_FOR_MISSES = 8.0, 30.0, 5.0
# That room ends at this share of the largest value, as longer moves cause misses that would call for longer ones still.
MOST_ROOM = 0.05
# So many steps in a row without a solution widen only the limits of the curves that were missed.
OWN_WIDENINGS = 2
# The secants of a curve whose values are all zero span at least this share of the value that fills its row's unit.
IDLE_SPAN = 0.1
# A linearisation that has promised too much is next trusted for this share of its longest move.
TRUST_NARROWING = 0.25
# A signed square counts as flat below this share of its reach, which in a round is that share of its largest value.
LEAST_SLOPE = 1e-3
# The factors by which a policy's weights are tilted in turn, and the share of a plan's values that it may miss.
POLICY_TILTS, LEAST_POLICY_MISS = (1.02, 1.2, 3.0), 2e-4

# The interior-point method

# It takes a linear program of at least so many entries. The simplex method is about as quick on smaller ones.
INTERIOR_FEWEST_ENTRIES = 10_000
# It is chosen up to so many multiplications for each entry and factorisation: the first without long columns, where
# the simplex method keeps its factors sparse, and the second with them.
INTERIOR_MOST_WORK = (4_000, 200_000)
# It goes on to an exact point within this relative gap. The last digits take few iterations, and settle the prices.
INTERIOR_GAP = 1e-9
# Its factors may hold so many numbers for each entry. More takes wider bands, at the risk of running out of memory.
INTERIOR_MOST_NUMBERS = 300
# Rows and columns count as long beyond one of these lengths. Each is tried, at the cost of one more ordering.
LONG_ROWS_AND_COLUMNS = (16, 64, 256)
# Small parts share a chunk up to so many rows and further border slots. More saves calls, but multiplies zeros.
CHUNK_ROWS, CHUNK_SPARE_SLOTS = 4000, 24
# An entry of a clique, and a multiplication in the border's sparse factor, take as long as so many in a band.
CLIQUE_WORK, BORDER_WORK = 200, 10
# Up to this size the border is factorised with pivoting, at the risk of a full factor.
PIVOTED_BORDER = 1500
# From this width on, a band is solved block by block. That is faster for each entry, but takes two calls a block.
BAND_BLOCK_WIDTH = 32
# The proximal terms, as shares of the mean complementarity. Larger ones make solves exact, but hold the steps back.
PRIMAL_PROXIMITY, DUAL_PROXIMITY = 0.03, 1e-7
# A step aims at no less and no more than these shares of the complementarity. Bolder aims get shorter steps.
CENTRING = (1e-3, 0.3)
# A step goes this share of the way to the boundary; the second once steps are long. More loses centrality.
STEP_TO_BOUNDARY = (0.9, 0.99)
# Up to so many correctors follow a step, while each lengthens it by this factor. Each costs one solve.
CORRECTORS, CORRECTOR_GAIN = 3, 1.02
# A corrector tries for a step of this multiple and this much more, with products within this factor of the target.
CORRECTOR_REACH, CORRECTOR_BAND = (1.5, 0.3), 10
# Below the first relative gap each iterate is projected, for some solves. Below the second, rounding rules the steps.
INTERIOR_PROJECTION_GAP, EXHAUSTED_GAP = 1e-7, 1e-11
# The simplex method takes over after so many iterations, or so many in a row whose steps are shorter than this.
INTERIOR_ITERATIONS, INTERIOR_IDLE_ITERATIONS, INTERIOR_IDLE_STEP = 400, 8, 0.02

# Dual values of a decomposed problem

# Subproblems are priced in so many groups, in at most so many passes. After those, the extensive form is solved.
DUALS_GROUPS, DUALS_PASSES = 16, 300
# A pass goes at least this share of the way from the plan to the master's point. Nearer cuts are tighter at the plan.
DUALS_STEP = 1e-3
# The master looks this many times the plan's largest value around it. Further finds rays, and loses digits.
DUALS_RADIUS = 10
# A plan's other objectives are limited to this share above their values, so that rounding leaves it feasible.
DUALS_SLACK = 1e-7

# Sample average approximation

# The samples are solved in this share of the time. The rest is for evaluating their plan.
REPLICATIONS_TIME = 0.8
# The plan is evaluated on at least so many fresh samples. More narrow its interval, by their square root.
EVALUATION_SAMPLES = 20
# Up to so many of their scenarios are held at once. More start the workers less often, and take more memory.
EVALUATED_AT_ONCE = 5000
