"""The pathwise learner: gradient descent on the cost of a `DifferentiableEnv`.

`_inputs.py` turns observations into features of regions and edges, and `_conditions.py` does the
same for the settings. `_network.py` maps those to moves, hires and prices, with the weights that
`_shapes.py` lists. Its last layer is `_balancing.py`, or in older weights `_pushing.py`. A saved
policy needs only these, which run in NumPy. In training, `_episodes.py` runs the same network in
torch, `_descent.py` follows the gradient of the episodes' cost with `_optimizer.py`'s steps, and
`_learner.py` connects that to `bookahead train`.
"""
