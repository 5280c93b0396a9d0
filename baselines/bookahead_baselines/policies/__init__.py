"""Saved policies: how they are stored, loaded and run as agents.

- A folder that `bookahead train` wrote holds `policy.json` and `policy.npz`. `_policy_file` reads
  them, and runs the weights in NumPy, as a `_plain_network` or as the pathwise learner's.
  `_provenance` says how the environment differs from that of training. `_migration` brings an older
  file up to date, and `_retired` has the forward passes of the networks that are no longer trained.
- A `.zip` holds a model of stable-baselines3, which `_sb3_model` loads and runs.

Importing this package needs no torch. Only opening a `.zip` does.
"""
