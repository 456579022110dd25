"""What can be wrong with an estimate, and the remedy for each."""

import enum


class Status(enum.IntEnum):
    OK = 0
    NOT_FINITE = enum.auto()
    CONSTANT = enum.auto()
    TOO_SHORT = enum.auto()
    STUCK = enum.auto()
    DRIFTING = enum.auto()
    DISAGREE = enum.auto()
    HEAVY_TAILS = enum.auto()
    TRAPPED = enum.auto()
    CORRELATED = enum.auto()
    NOT_COVERED = enum.auto()
    NOT_CONVERGED = enum.auto()
    POOR_FIT = enum.auto()
    STARTS_DIFFER = enum.auto()
    FEW_CHAINS = enum.auto()
    UNFORGOTTEN = enum.auto()
    SHORT_WARMUP = enum.auto()
    CONTRADICTED = enum.auto()
    ROUNDING = enum.auto()
    NOT_SMOOTH = enum.auto()
    POOR_FIT_WHERE_DROPPED = enum.auto()
    FEW_SAMPLES = enum.auto()
    STALLED = enum.auto()
    CHAINS_CORRELATED = enum.auto()
    NO_DIRECTION = enum.auto()
    FEW_ROUND_TRIPS = enum.auto()
    FEW_FAMILIES = enum.auto()
    MISSED_PHASE = enum.auto()
    FROZEN_CHARGE = enum.auto()
    NO_CROSSING = enum.auto()
    COARSE = enum.auto()
    DIVERGENT = enum.auto()
    NAN_GRADIENT = enum.auto()
    MISPLACED_METHOD = enum.auto()
    UNSOLVED = enum.auto()
    TOO_GOOD_A_FIT = enum.auto()
    RATE_DRIFTS = enum.auto()
    FEW_SIZES = enum.auto()
    SIZES_DRIFT = enum.auto()
    SIZES_UNTESTED = enum.auto()
    LOGARITHMIC = enum.auto()
    UNPHYSICAL = enum.auto()
    FIRST_ORDER = enum.auto()
    KIND_UNKNOWN = enum.auto()
    FULL = enum.auto()
    SMALL_BOX = enum.auto()
    RARE_INSERTIONS = enum.auto()
    WIDE_SHELL = enum.auto()
    ONE_PHASE = enum.auto()
    NEAR_CRITICAL = enum.auto()
    FEW_CROSSINGS = enum.auto()
    GROUPS_DIFFER = enum.auto()


TEXTS = {
    Status.OK: "ok",
    Status.NOT_FINITE: (
        "not finite: the data or the result hold NaN or infinity; "
        "find where they arise, or use float64 (JAX_ENABLE_X64=1)"
    ),
    Status.CONSTANT: "constant",
    Status.TOO_SHORT: "too short: needs at least {steps_needed:.0f} steps a chain",
    Status.STUCK: (
        "stuck: chain {chain} stays apart from the others; "
        "warm up longer, or use tempering or another update"
    ),
    Status.DRIFTING: "drifting: early and late steps differ; warm up longer, or discard more",
    Status.DISAGREE: (
        "chains disagree: each stays near a value of its own; "
        "sample far longer, or use tempering or another update"
    ),
    Status.HEAVY_TAILS: (
        "heavy tails: a few samples carry nearly all the variance; "
        "sample longer, or use a wider proposal or a tamer observable"
    ),
    Status.TRAPPED: (
        "stuck: chain {chain} is trapped far from equilibrium; "
        "start cold, or use clusters or tempering"
    ),
    Status.CORRELATED: "correlated: this error misses correlations; use longer blocks, or estimate",
    Status.NOT_COVERED: (
        "not covered: the target lies outside what the data cover; "
        "add a run nearer to it, or sample longer"
    ),
    Status.NOT_CONVERGED: "not converged: start nearer the solution, or fit fewer parameters",
    Status.POOR_FIT: (
        "poor fit: chi-square has a p-value below 0.001; "
        "use a richer model, or leave out the points where it fails"
    ),
    Status.FEW_CHAINS: (
        "too few chains: this error comes from their scatter, and needs over 20; run more chains"
    ),
    Status.STARTS_DIFFER: (
        "starts disagree: at least one has not reached equilibrium; "
        "warm up longer, or use tempering"
    ),
    Status.UNFORGOTTEN: (
        "start not forgotten: chains from another start have not joined these; "
        "warm up far longer, or use tempering, multicanonical sampling or another update"
    ),
    Status.GROUPS_DIFFER: (
        "groups differ: chains that began together are still alike; "
        "warm up longer, or use tempering or another update"
    ),
    Status.SHORT_WARMUP: "start not forgotten: warm up for at least {steps_needed:.0f} steps",
    Status.CONTRADICTED: (
        "contradicts the exact value, by over 4 errors: warm up far longer, "
        "or use another update or generator"
    ),
    Status.ROUNDING: (
        "rounding: the numbers have too few digits for this error; use float64 (JAX_ENABLE_X64=1)"
    ),
    Status.STALLED: (
        "stuck: chain {chain} stalls where nearly every move is rejected; "
        "use a smaller step or a wider proposal, or change variables"
    ),
    Status.NOT_SMOOTH: "not smooth: the jackknife fails for this statistic; use bootstrap",
    Status.POOR_FIT_WHERE_DROPPED: (
        "poor fit: the data contradict the model in the directions that the fit dropped; "
        "use a richer model, or fit fewer points"
    ),
    Status.FEW_SAMPLES: "too few samples for this covariance: fit fewer points, or sample longer",
    Status.CHAINS_CORRELATED: (
        "correlated chains: neighbours move together; "
        "put the axes in the order (chains, steps), or give each chain a seed of its own"
    ),
    Status.NO_DIRECTION: (
        "no direction: this periodic variable is spread too evenly to have a mean; "
        "use its cosine and sine instead"
    ),
    Status.FEW_ROUND_TRIPS: (
        "too few round trips: the chains have seldom crossed the range of energies; "
        "sample longer, or use another update"
    ),
    Status.FEW_FAMILIES: (
        "too few families: the replicas descend from a handful of ancestors; "
        "use a larger population, or more sweeps"
    ),
    Status.MISSED_PHASE: (
        "missed phase: replicas that began in order stay far below the population's energy; "
        "use more sweeps, or multicanonical sampling"
    ),
    Status.FROZEN_CHARGE: (
        "frozen: the topological charge seldom changes; "
        "use the winding update for 2D U(1), and otherwise tempering or a smaller beta"
    ),
    Status.NO_CROSSING: (
        "no crossing: the curves do not clearly cross in this range; "
        "scan a wider one, or sample longer"
    ),
    Status.DIVERGENT: (
        "divergent: trajectories blow up where the target is too sharp for the step, and the "
        "chains miss that region; use a smaller step, or change variables"
    ),
    Status.NAN_GRADIENT: (
        "NaN gradient: the density is finite where its gradient is not, and the chains never go "
        "there; use a safe argument for each sqrt or log inside a where"
    ),
    Status.MISPLACED_METHOD: (
        "misplaced method: this run had a method inside another kernel, where it did not work; "
        "run again, with the method around the updates"
    ),
    Status.UNSOLVED: (
        "not converged: the free energies of the runs were not found; "
        "add runs between them, or use float64 (JAX_ENABLE_X64=1)"
    ),
    Status.TOO_GOOD_A_FIT: (
        "correlated points: chi-square is too small for independent ones, so this error is wrong; "
        "use their covariance, from stats.covariance"
    ),
    Status.RATE_DRIFTS: (
        "no plateau: the rate of decay still changes at the last lags that stand clear of the "
        "noise; sample longer, or fit the autocorrelation with more than one mode"
    ),
    Status.FEW_SIZES: (
        "too few sizes: two cannot show what holds for an infinite lattice; add the size {chain}"
    ),
    Status.SIZES_DRIFT: (
        "sizes not converged: this moves with the size by more than a correction to scaling would; "
        "add the size {chain}, and if it keeps moving there may be no transition"
    ),
    Status.SIZES_UNTESTED: (
        "sizes not converged: the sizes are too small, too near or too blunt to extrapolate from; "
        "add the size {chain}, sample longer, or widen the range"
    ),
    Status.KIND_UNKNOWN: (
        "sizes not converged: they do not show that the transition is continuous, and it may be "
        "weakly of first order, or none; add the size {chain}"
    ),
    Status.FIRST_ORDER: (
        "first order: such a transition has no exponents and no universal ratio; "
        "use its temperature and its latent heat"
    ),
    Status.LOGARITHMIC: (
        "sizes not converged: at the XY transition corrections fade only as 1 / ln L; "
        "use only its temperature, and get that from the helicity"
    ),
    Status.UNPHYSICAL: (
        "unphysical: no critical point has an exponent of this sign; "
        "use a ratio and an order parameter that belong to this transition"
    ),
    Status.COARSE: (
        "coarse: interpolation between the simulated values matters more than this error; "
        "scan more of them, or a narrower range"
    ),
    Status.FULL: "full: a box or a cell had no room for another particle; use a larger capacity",
    Status.SMALL_BOX: (
        "small box: it would shrink below twice the cutoff; use more particles, or a shorter cutoff"
    ),
    Status.RARE_INSERTIONS: (
        "rare insertions: a few test particles carry nearly all the weight; "
        "sample far longer, or run at fixed activity"
    ),
    Status.WIDE_SHELL: (
        "wide shell: the density of pairs changes too fast near a step of the potential; "
        "use a thinner shell"
    ),
    Status.ONE_PHASE: (
        "one phase: there is no gas and liquid, so this is above the critical temperature; "
        "use a lower temperature"
    ),
    Status.NEAR_CRITICAL: (
        "near critical: this box is too small to tell two phases from one; "
        "use a larger box, or a lower temperature"
    ),
    Status.FEW_CROSSINGS: (
        "too few round trips: the chains have seldom gone between gas and liquid; "
        "sample longer, or use a smaller box"
    ),
}
