"""Describe a city by its rates, save it, and benchmark on it.

To start from trip files instead, use `bookahead import`.
"""

import argparse

import networkx as nx
import numpy as np
from scipy import stats

from bookahead_baselines.benchmark import markdown_table, run_benchmark
from bookahead_gym import Scenario

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", help="a new folder for the scenario")
folder = parser.parse_args().folder

graph = nx.path_graph(["suburb", "centre", "airport"])  # arrays follow this order
rides_an_hour = np.array([[300, 120, 40], [180, 200, 90]])  # in the first hour, and in the second
city = Scenario.from_rates(
    graph,
    rates=rides_an_hour / 3600,
    durations=stats.lognorm(0.4, scale=720),  # seconds
    destinations=[[0.2, 0.6, 0.2], [0.1, 0.6, 0.3], [0.3, 0.7, 0.0]],  # a row for each origin
    horizon=2 * 3600,
    name="morning-rush",
    clock="07:00",
    defaults={"book_ahead": 0.5, "travel_time": 300},
)
city.save(folder)  # from now on, `--scenario FOLDER` works in every command

print(markdown_table(run_benchmark(["paper", "lookahead"], folder, episodes=10)))
