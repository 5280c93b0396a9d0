"""The models and solvers behind the agents that plan.

`_outflow` turns a view into the number of idle drivers that each region is expected to lose, and
its variance. `lookahead` and `guarded` act on that directly. `mpc` and `planner` build on
`_supply_program`, which chooses moves and hires against it over a few stages of time.

`_linear_program` assembles such programs, and that of `hindsight`, for SciPy's HiGHS.
"""
