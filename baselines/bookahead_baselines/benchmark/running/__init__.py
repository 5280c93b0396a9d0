"""Playing the episodes of a benchmark.

1. `_lineup` turns the agents and methods that were asked for into the rows of a table.
2. `_cases` checks every agent on every scenario and set of settings before any work is done. It
   tunes the agents that ask for it, and makes a job of each agent's episodes (`_jobs`).
   `_breakdown` has what a job keeps of an episode beside its metrics.
3. `_runner` cuts the jobs into chunks, has them played, and keeps them in `_checkpoints`.
4. `_cases` gathers what was played into one entry for each row.
"""
