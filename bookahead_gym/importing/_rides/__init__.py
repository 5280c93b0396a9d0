"""From the rows of a source to the recorded days of a scenario.

`extraction` works out each row's start, regions and duration, with help from `bookings`, `counts`
and `missing_durations`. `dropping` counts each dropped row under one reason, and `repeats` finds
rides that are there twice. `days` settles the days, and `fares` fits costs.
"""
