"""Agents, the benchmark, training and the `bookahead` command."""
