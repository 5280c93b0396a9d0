"""Keeping a number within bounds."""

from bookahead_gym.support.jit import inlined


@inlined
def capped(value: float, limit: float) -> float:
    """Return the value, or the limit if that is less."""
    return value if value < limit else limit


@inlined
def clipped(value: float, limit: float) -> float:
    """Return the nearest number to the value between minus the limit and the limit."""
    return capped(value if value > -limit else -limit, limit)
