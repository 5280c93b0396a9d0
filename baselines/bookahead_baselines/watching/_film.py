"""Drawing several agents' episodes of the same trips next to each other, as a GIF or an MP4."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from bookahead_baselines._registry import make_agent_and_env
from bookahead_baselines._tuning import on_test_days
from bookahead_baselines.watching._episode import Moment, moments
from bookahead_gym import Scenario
from bookahead_gym.rendering import Renderer
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks
from bookahead_gym.support.extras import require
from bookahead_gym.support.files import atomic_path
from bookahead_gym.support.text import printable
from bookahead_gym.support.types import Array

_MOST_AGENTS = 4
_BANNER, _MARGIN, _FONT_SIZE = 32, 10, 17  # pixels
_BANNER_COLOUR = "#333333"
_FRAME_MS, _LAST_FRAME_MS = 500, 2500
_GIF_COLOURS, _PALETTE_FRAMES = 48, 8
_OCTREE = Image.Quantize.FASTOCTREE


def frames(
    specs: Sequence[str],
    scenario: str,
    settings: Mapping[str, Any],
    seed: int,
    progress: Callable[[int, int], None],
) -> Iterator[Array]:
    """Yield an RGB frame for each epoch and one for the end. Four agents stand two by two."""
    checks.whole("the number of agents", len(specs), 1, _MOST_AGENTS)
    checks.whole("seed", seed)
    checks.known_names("setting", settings, vars(Settings()))
    city = Scenario.load(scenario)
    font = ImageFont.truetype(findfont("DejaVu Sans:bold"), _FONT_SIZE)
    with contextlib.ExitStack() as stack:
        episodes = []
        for spec in specs:
            agent, env = make_agent_and_env(spec, city, **on_test_days(city, settings))
            episodes.append(moments(agent, stack.enter_context(env), seed))
        for done, together in enumerate(zip(*episodes, strict=True), 1):
            panels = [_panel(font, *shown) for shown in zip(specs, together, strict=True)]
            rows = [panels[:2], panels[2:]] if len(panels) == _MOST_AGENTS else [panels]
            yield np.vstack([np.hstack(row) for row in rows])
            progress(done, -(-city.horizon // together[0].view.settings.epoch) + 1)


def write_film(path: Path, film: Iterator[Array]) -> None:
    """Write frames atomically. A wrong suffix or a missing encoder is refused before the first."""
    if (suffix := path.suffix.lower()) not in (".gif", ".mp4"):
        raise ValueError(f"cannot write {path}: its name must end in .gif or .mp4")
    (_write_gif if suffix == ".gif" else _write_mp4)(path, film)


def _write_gif(path: Path, film: Iterator[Array]) -> None:
    pictures = [Image.fromarray(frame).quantize(256, _OCTREE) for frame in film]
    # With one palette throughout, a GIF stores only what changes between frames.
    samples = pictures[:: -(-len(pictures) // _PALETTE_FRAMES)]
    strip = np.vstack([np.asarray(picture.convert("RGB")) for picture in samples])
    palette = Image.fromarray(strip).quantize(_GIF_COLOURS, _OCTREE)
    plain = Image.Dither.NONE
    first, *rest = (one.convert("RGB").quantize(palette=palette, dither=plain) for one in pictures)
    durations = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    with atomic_path(path) as draft:
        first.save(draft, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)


def _write_mp4(path: Path, film: Iterator[Array]) -> None:
    try:
        require("imageio_ffmpeg", "video").get_ffmpeg_exe()
    except RuntimeError as error:
        raise OSError(f"an .mp4 needs ffmpeg; install it, or write a .gif. ({error})") from error
    imageio, fps = require("imageio.v2", "video"), 1000 / _FRAME_MS
    with atomic_path(path) as draft, imageio.get_writer(draft, fps=fps, quality=7) as writer:
        for frame in film:
            writer.append_data(frame)


def _panel(font: ImageFont.FreeTypeFont, spec: str, moment: Moment) -> Array:
    """Return an agent's frame under a banner with its name and its cost so far."""
    frame = np.asarray(Renderer("rgb_array").render(moment.view))
    height, width, _ = frame.shape
    panel = Image.new("RGB", (width, _BANNER + height), _BANNER_COLOUR)
    panel.paste(Image.fromarray(frame), (0, _BANNER))
    pen, name, cost = ImageDraw.Draw(panel), printable(spec), f"${moment.cost:,.0f} so far"
    while font.getlength(name) > 0.65 * width:
        name = "..." + name[4:]  # the end of a path tells more than its start
    pen.text((_MARGIN, _BANNER / 2), name, "white", font, anchor="lm")
    pen.text((width - _MARGIN, _BANNER / 2), cost, "white", font, anchor="rm")
    pen.line([(width - 1, 0), (width - 1, _BANNER + height)], "#BBBBBB")
    return np.asarray(panel)
