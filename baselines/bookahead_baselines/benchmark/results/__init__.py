"""The results of a benchmark, as a plain document that can be stored as JSON.

Only the episodes' metrics are measured, and all else is derived from them. `_document` names the
document's parts and fills in each agent's statistics, which `_intervals` computes, with
`_equal_service` for its frontier. `_scores` does the same across the tasks of a suite, whose stored
episodes `_stored` reads. `_comparing` joins the episodes of several documents, and derives the
statistics again. `docs/benchmark.md` has the format.
"""
