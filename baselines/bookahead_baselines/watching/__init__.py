"""Films of agents, side by side."""
