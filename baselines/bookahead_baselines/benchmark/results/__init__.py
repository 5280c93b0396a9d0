"""The results of a benchmark, as a plain document that can be stored as JSON.

`_document` names its parts, and `docs/benchmark.md` has the format. Only the episodes' figures are
measured. `_statistics` derives all else, with `_intervals`, `_equal_service`, `_promise` and, for a
suite of `_suites`, `_scores`. `_comparing` joins several documents, and `_migration` upgrades older
ones.
"""
