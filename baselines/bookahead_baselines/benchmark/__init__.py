"""Comparing agents on the same episodes."""

from bookahead_baselines.benchmark._report import markdown_table, write_report
from bookahead_baselines.benchmark._running import run_benchmark

__all__ = ["markdown_table", "run_benchmark", "write_report"]
