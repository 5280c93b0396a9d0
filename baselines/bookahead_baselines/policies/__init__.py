"""Saved policies: how they are stored, loaded and run as agents.

`_opening.open_policy` turns a path into a factory, which takes an environment and returns an
agent. There are two kinds of path:

- A folder that `bookahead train` wrote holds `policy.json` and `policy.npz`. `_policy_file` reads
  them, and runs the weights in NumPy: as a plain network, as the one in `_region_network` or in
  `_graph_network`, or as the pathwise learner's. `_provenance` says how the environment differs
  from that of training.
- A `.zip` holds a model of stable-baselines3. `_sb3_files` reads what its files say of it,
  `_spaces` finds the environment that has its spaces, and `_sb3_model` loads and runs it.

Importing this package needs no torch. Only opening a `.zip` does.
"""
