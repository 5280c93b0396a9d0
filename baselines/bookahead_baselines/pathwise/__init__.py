"""The pathwise learner: gradient descent on the cost of a `DifferentiableEnv`.

`_inputs.py` turns observations into features of regions and edges, and `_conditions.py` does the
same for the settings. `_network.py` maps those to moves, hires and prices, and its last layer is
`_balancing.py`. A saved policy needs only these, which run in NumPy. In training, `_episodes.py`
runs the same network in torch, and `_descent.py` follows the gradient of the episodes' cost with
`_optimizer.py`'s steps. `training/_pathwise.py` connects that to `bookahead train`.
"""
