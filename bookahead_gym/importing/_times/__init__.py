"""From columns of cells to seconds.

`timestamps` and `durations` parse text. `reader` reads a table's time columns, whatever they hold,
as `Timestamps`. `time_zones` converts those to the city's local time and to UTC.
"""
