"""Comparing agents on the same episodes.

`run_benchmark` (one scenario, or a sweep of its settings) and `run_suite` (a fixed list of scored
tasks) pass their work through three packages, in this order:

- `running` plays the episodes, and returns each one's metrics.
- `results` adds means, intervals and scores, which makes the document that `results.json` holds.
- `reports` turns that document into tables, pictures and files.

`reproduction` stands apart: it runs the experiments of the paper, and checks its claims.
"""

from bookahead_baselines.benchmark._benchmark import run_benchmark, run_suite
from bookahead_baselines.benchmark.reports._files import markdown_table, write_report
from bookahead_baselines.benchmark.results._comparing import compare_results
from bookahead_baselines.benchmark.results._equal_service import idle_needed

__all__ = [
    "compare_results",
    "idle_needed",
    "markdown_table",
    "run_benchmark",
    "run_suite",
    "write_report",
]
