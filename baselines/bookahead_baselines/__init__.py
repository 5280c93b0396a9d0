"""Agents, the benchmark, training and the `bookahead` command."""

from bookahead_baselines._registry import agent_names, make_agent, make_agent_and_env
from bookahead_baselines.agents._base import Agent, PlanningAgent

__all__ = ["Agent", "PlanningAgent", "agent_names", "make_agent", "make_agent_and_env"]
