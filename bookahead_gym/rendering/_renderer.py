"""The three render modes behind one class."""

import logging
from typing import Any

from bookahead_gym.rendering._text import text_frame
from bookahead_gym.simulator._view import View
from bookahead_gym.support import checks
from bookahead_gym.support.plotting import RENDER_FPS, RENDER_MODES
from bookahead_gym.support.types import Array

_NO_DISPLAY = (
    "render_mode='human' needs a display and a window toolkit for matplotlib, such as Tk or Qt, "
    "and found none, so it shows nothing. Use render_mode='rgb_array' or 'ansi', "
    "or `bookahead render`."
)


class Renderer:
    """Turns views into frames. A frame depends on its view only, not on earlier ones.

    Args:
        mode: `"rgb_array"` for a picture, `"ansi"` for text, or `"human"` for a window on the
            screen.
    """

    def __init__(self, mode: str) -> None:
        self._mode = checks.one_of("render_mode", mode, RENDER_MODES)
        self._window: Any = None  # a figure of pyplot's, once a frame has been shown

    def render(self, view: View) -> Array | str | None:
        """Return an RGB array or text, or show the frame on the screen and return `None`.

        Args:
            view: what an environment's `view()` returned.
        """
        if self._mode == "ansi":
            return text_frame(view)
        from bookahead_gym.rendering._frame import DPI, HEIGHT, WIDTH, picture

        if self._mode == "rgb_array":
            return picture(view)
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI)
            if self._window.canvas.required_interactive_framework is None:
                # Not raised, since Gymnasium's `check_env` tries every mode, on servers too.
                logging.getLogger("bookahead_gym").warning(_NO_DISPLAY)
                pyplot.close(self._window)
        if pyplot.fignum_exists(self._window.number):
            self._window.clear()
            self._window.figimage(picture(view))
            # Requests come by the thousand, so only epochs are paced.
            pyplot.pause(1e-3 if view.request or view.offer else 1 / RENDER_FPS)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
        self._window = None
