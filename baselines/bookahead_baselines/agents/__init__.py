"""The built-in agents, one to a file. Read `paper.py` first. `make_agent` builds them by name."""
