"""Makes the API reference: a page for each public module, from docstrings in Markdown.

Its first page lists the names in `FIRST`, and then the modules.
"""

import importlib
import inspect
import re
import shutil
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.util.inspect import stringify_signature

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "docs" / "api"
PACKAGES = (ROOT / "bookahead_gym", ROOT / "baselines" / "bookahead_baselines")
# What is inherited from these is documented by their own libraries.
FOREIGN = "Env, VectorEnv, VecEnv, ParallelEnv, tuple, BaseException"
ENVS = "bookahead_gym.envs"
# The classes of single environments. They all have the methods of the first.
SINGLE = ["RebalanceEnv", "AdmissionEnv", "DispatchEnv"]
# The manual has one table for each of the lists that end every environment's `help()`.
LISTS = re.compile(r"^## Arguments\n.*", re.M | re.S)
# What a new user needs, by what it is for.
FIRST = {
    "Step an environment, as `gymnasium.make` gives it": "bookahead_gym.envs.RebalanceEnv",
    "Step many cities at once, in one compiled call": "bookahead_gym.envs.BookAheadVectorEnv",
    "Do the same for stable-baselines3": "bookahead_gym.envs.sb3.BookAheadVecEnv",
    "Differentiate the cost": "bookahead_gym.envs.differentiable.DifferentiableEnv",
    "Train with a built-in learner": "bookahead_baselines.training.train",
    "Compare agents on one city": "bookahead_baselines.benchmark.run_benchmark",
    "Score them on a suite": "bookahead_baselines.benchmark.run_suite",
    "Play a built-in agent yourself": "bookahead_baselines.make_agent_and_env",
    "Write an agent that plans": "bookahead_baselines.PlanningAgent",
    "Load or build a city": "bookahead_gym.scenario.Scenario",
    "Import your own trips": "bookahead_gym.importing.import_trips",
}
POINTER = (
    "The manual lists the :doc:`settings </model>`, the :doc:`observed fields </observations>` "
    "and the :doc:`metrics </environments>`."
)


def public_modules() -> list[str]:
    """Return the modules that have an `__all__`, but for helpers and the command line."""
    names = [
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        for package in PACKAGES
        for path in package.rglob("*.py")
        if "\n__all__ = " in path.read_text(encoding="utf-8")
    ]
    public = sorted(name for name in names if not re.search(r"\._|\.cli$|\.support\.", name))
    return sorted(public, key=lambda name: not name.startswith(PACKAGES[0].name))


def directive(head: str, *options: str) -> str:
    """Return a directive of reStructuredText."""
    return "\n   ".join([f".. {head}", *options]) + "\n\n"


def first_page() -> str:
    """Return the page that leads to all the others."""
    needs = "".join(f"- {need}: :obj:`~{name}`.\n" for need, name in FIRST.items())
    modules = directive("toctree::", ":maxdepth: 1", "", *public_modules())
    return (
        f"API reference\n=============\n\nMost programs need only a few names.\n\n{needs}\n"
        f"These modules hold every public name. All others are private.\n\n{modules}"
    )


def module_page(name: str) -> str:
    """Return the page of a public module."""
    title, members = f"{name}\n{'=' * len(name)}\n\n", f":inherited-members: {FOREIGN}"
    if name == "bookahead_gym":  # its names are those of `scenario` too
        names = " and ".join(f":class:`~{name}.scenario.{one}`" for one in exported(name))
        return title + directive(f"automodule:: {name}") + f"It exports {names}.\n"
    if name != ENVS:
        return title + directive(f"automodule:: {name}", ":members:", members)
    first, *others = SINGLE
    page = title + directive(f"automodule:: {name}")
    page += directive(f"autoclass:: {first}", ":members:", members)
    for one in exported(name):
        if one not in SINGLE:
            is_class = one[0].isupper()
            options = (":members:", members) if is_class else ()
            page += directive(f"auto{'class' if is_class else 'function'}:: {one}", *options)
    page += f"The other environments have the methods of :class:`{first}`. "
    page += "The two for admission also have `action_masks()`.\n\n"
    return page + "".join(directive(f"autoclass:: {one}") for one in others)


def exported(module: str) -> list[str]:
    """Return a module's public names."""
    return list(importlib.import_module(module).__all__)


def write_pages(app: Sphinx) -> None:
    """Write the reference's pages, which git ignores."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    (FOLDER / "index.rst").write_text(first_page(), encoding="utf-8")
    for name in public_modules():
        (FOLDER / f"{name}.rst").write_text(module_page(name), encoding="utf-8")


def from_markdown(app: Sphinx, what: str, name: str, obj: Any, _: Any, lines: list[str]) -> None:
    """Rewrite a docstring's headings, lists and code as reStructuredText."""
    text = "\n".join(lines)
    if what == "module":  # the rest is a map of the private files, for contributors
        text = text.partition("\n\n")[0] + "\n"
    text, has_lists = LISTS.subn("", text)
    text = re.sub(r"^(\w.*\n)(?=- )", r"\1\n", text, flags=re.M)  # a list needs a blank line
    text = re.sub(r"^## (.*)", r".. rubric:: \1\n", text, flags=re.M)
    text = re.sub(r"`docs/([\w-]+)\.md`", r":doc:`/\1`", text)
    # A letter may follow code only after an escaped space.
    text = re.sub(r"(`[^`]+`)(\w?)", lambda code: "\\ ".join(filter(None, code.groups())), text)
    lines[:] = text.split("\n") + [POINTER, ""] * has_lists


def own_signature(
    app: Sphinx, what: str, name: str, obj: Any, _: Any, signature: str | None, returns: Any
) -> tuple[str, None] | None:
    """Give a class the arguments of its `__init__`, which a mocked base class would hide."""
    if what != "class" or signature != "(*args, **kwargs)":
        return None
    _, *parameters = inspect.signature(obj.__init__).parameters.values()
    return stringify_signature(inspect.Signature(parameters), show_annotation=False), None


def is_noise(app: Sphinx, what: str, name: str, obj: Any, skip: bool, _: Any) -> bool | None:
    """Leave out the fields of named tuples, whose docstrings only give their positions."""
    return str(getattr(obj, "__doc__", "")).startswith("Alias for field number") or None


def setup(app: Sphinx) -> None:
    """Register this extension."""
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-docstring", from_markdown, priority=400)  # before Napoleon
    app.connect("autodoc-process-signature", own_signature)
    app.connect("autodoc-skip-member", is_noise)
