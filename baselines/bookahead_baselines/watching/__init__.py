"""Films of agents on the same trips, which `bookahead render` makes.

`_episode` plays each agent and keeps a view of the city at every epoch. `_film` draws those
views side by side, and writes the frames to a file.
"""
