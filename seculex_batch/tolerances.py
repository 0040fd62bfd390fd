"""Every tolerance of the solvers and their checks, each with its reason."""

# What a published result promises
SECURE = 1e-9
"""The largest excess over a limit, as a share of that limit, that counts as secure."""
DUALITY_GAP = 1e-10
"""Of the value traded: well above what the tie-breaks' perturbations can cost."""
ALPHA_FAIR_GAP = 1e-8
"""Of what all widths are worth at the margin: an interior point stops short of a vertex."""
OPTIMUM_GAP = 5e-4
"""Of a span's loss, or of 1 € if that is more: half of the 0.1 % that the yardstick promises."""
OPTIMUM_EXCESS_KW = 0.02
"""What the planner may leave of a row's excess, for each 128 customers on it. It only measures,
and no envelope rests on it."""
BLOCKED_STEP_KW = 1e-7
"""A customer who cannot gain this much is blocked. Far less would be lost in a row's rounding."""
BLOCKED_SLACK_KW = 1e-3
"""The most that the slack of a tight cut may be worth to a customer who weighs little in it."""
MOST_SHORTFALL = 1e-6
"""Of a fair width: the most that is given up where nearly dependent rows leave no interior."""
CUT_ROUNDING = 1e-12
"""Of a cut's size: slack that the certificate takes for rounding. It is above `CUT_TIGHT`."""

# Rows, as a share of their scale. Each stage is stricter than the one that checks it.
VIOLATED = 1e-12
"""An excess that makes presolve add a row; far below what is insecure."""
FEASIBLE = 1e-13
"""The excess that a vertex, a projection or a search may leave; below `VIOLATED`."""
ELASTIC_FEASIBLE = 2 * FEASIBLE
"""A least violation that is only the vertex's own excess."""
STALLED_FEASIBLE = 1e-10
"""What a projection settles for once rounding has stopped its progress; below `SECURE`."""
PDHG_FEASIBLE = 2e-10
"""Where PDHG alone stops when feasibility is all that is asked; below `SECURE`."""
MOST_RELAXATION = 2e-10
"""How far rows are relaxed where only rounding makes an LP infeasible; below `SECURE`."""
ROW_TIGHT = 1e-11
"""Slack at which a row may still have a price; above `VIOLATED`."""
NO_INTERIOR = 1e-10
"""Slack too small for an interior point to start in."""
INTERIOR_TIGHT = 1e-12
"""Slack at which an interior point stops tightening a constraint, so that the others go on."""
INTERIOR_SETTLED = 1e-11
"""The relative size of an interior point's last step, and of a negligible price."""

# Cuts
CUT_TIGHT = 1e-13
"""Of a cut's size: the slack that a breakpoint search leaves."""
CANCELLED = 1e-10
"""A sum this far below its terms is what rounding left of terms that cancel."""
RAY_FAINT = 1e-7
"""Of a ray's largest weight: a smaller one counts only if the cut needs it."""
RAY_NOISE = 1e-10
"""Of a ray's largest weight: what pivoting leaves of a zero."""

# Costs and prices
TIED_OWN, TIED_LARGEST = 1e-10, 1e-12
"""A reduced cost below these shares of its own cost and of the largest cost is a tie."""
COST_PERTURBATION = 1e-13
"""Of the largest cost, against cycling: above rounding, and below a tie."""
LOTTERY_SHARE = 1e-5
"""The lottery's weight inside the last tie-break: far above a tie, far below a preference."""
PRICED_OUT = 1e-9
"""Of the highest price: the margin by which an arrival must miss, to need no clearing."""
ZERO_PRICE = 1e-9
"""A dual or a reduced cost of this size is what the perturbations left of a zero."""
PRICE_PROBE = 1e-7
"""Of a row's scale: how much more of it picks the lowest prices; far above `ROW_TIGHT`."""

# Rounding
ROUNDING = 1e-14
"""What a few dozen operations in float64 lose, as a share of their terms."""
LAST_DIGIT = 4e-16
"""Of a number: a smaller change to it would be lost."""
SMALLEST_PIVOT = 1e-10
"""Of a step direction's size: smaller entries are noise, and would ruin the basis's inverse."""
NEWTON_DAMPING = (1e-13, 1e-4)
"""Of a row's curvature: the least and the most that is added, since rows may be dependent."""
SOUND_BASIS = 1e-9
"""A smaller pivot, in rows of unit length, makes a remembered basis too nearly singular."""
AT_BOUND = 1e-9
"""Of a column's range: nearer than this, it is at its bound and fixes no price."""
NOT_FOR_SALE = 1e-12
"""Of a limit or of a kW: spare capacity, or a fill, that only rounding left."""
SMALLEST_KW = 1e-6
"""Less is the solver's rounding: no need to bid for, and no fault in envelopes read back."""
ZERO_SHARE = 1e-13
"""A smaller share of a withdrawal in a loop's flow is a zero that rounding has blurred."""

# Power flows
POWER_FLOW = 1e-11
"""The last change of a voltage, in p.u. or p.u.²; it leaves an error below `SECURE`."""
NODAL_POWER_FLOW = 1e-10
"""The same for a circuit, whose sparse factors round more coarsely next to closed switches."""
BINDING = 1e-4
"""Of a limit's room: slack at which it binds. It is wide enough for a solver that is not exact."""
