"""Frames, drawn from a `View` alone."""

from bookahead_gym.rendering._renderer import Renderer

__all__ = ["Renderer"]
