"""Playing the episodes of a benchmark.

1. `_lineup` turns the agents and methods that were asked for into rows, and `_episodes` gives each
   seed its recorded day.
2. `_cases` checks every agent on every scenario and set of settings before any work is done, with
   `_duration` warning of a long run. It then tunes the agents that ask for it, and cuts each
   agent's episodes into `_chunks`.
3. `_scheduler` takes what it can from `_checkpoints`, and has the other chunks run in this process,
   by `_workers` or by `_ray`. `_dependencies` tells whether a checkpoint is still valid.
4. `_cases` gathers the chunks' outcomes into one entry for each row.
"""
