"""From a scenario and its settings to a batch of cities that compiled code can run.

`checking.py` refuses what the simulator cannot run, and returns a `Setup` (`setup.py`), which holds
all that is fixed before an episode starts. `tables.py` turns that into the read-only arrays that
the cities share. `layout.py` gives the dtype and shape of every array, and `batch.py` allocates
them and makes the handles through which compiled code reaches each city.

A batch can hold several setups, each with its own tables: one for each combination of the settings
that vary (`varying.py`), and of each of those one for each weekday's forecast. An episode first
draws its day and its settings. If they need another setup than the city's handle refers to, the
episode stops before it starts, the batch redirects the handle, and the same episode is drawn again.
"""
