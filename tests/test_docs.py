"""The `python` and `bash` blocks of each page run, and its links lead somewhere.

Blocks marked `console` install things or take minutes, so only their flags are checked.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

from bookahead_baselines import cli
from bookahead_gym import Scenario
from bookahead_gym.support.text import clock_time
from commands import bookahead

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
DOWNLOADS = re.compile(r"tripdata|ridesLyft|taxi_zones|chicago_taxi")
# The blocks run with less work, and on one core, since other tests have the rest.
SHORTER = {
    r"--steps \d+": "--steps 2000",
    r"\.learn\([\d_]+\)": ".learn(2048)",
    r"(--episodes |\bepisodes=)\d+": r"\g<1>3",
    r"(?m)^bookahead benchmark": "bookahead benchmark --jobs 1",
}

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if language in languages]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python", "bash")], ids=lambda p: p.name
)
def test_the_blocks_run(page, tmp_path, request, monkeypatch):
    found, names = blocks(page, "python", "bash"), {"__name__": "__main__"}
    if any(DOWNLOADS.search(code) for _, code in found):
        for file in request.getfixturevalue("data").glob("*/*.*"):
            (tmp_path / file.name).symlink_to(file)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code in found:
        for pattern, shorter in SHORTER.items():
            code = re.sub(pattern, shorter, code)
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            assert program == "bookahead", "mark the block `console`, or teach this test to run it"
            outcome = bookahead(*words)
            assert outcome.status == 0, outcome.err


@every_page
def test_commands_use_flags_that_exist(page):
    commands, unknown = typer.main.get_command(cli._app).commands, []
    known = {
        f"{name} {flag}"
        for name, command in commands.items()
        for option in command.params
        for flag in option.opts + option.secondary_opts
    }
    for _, code in blocks(page, "console", "bash"):
        for line in re.findall(r"^(?:\$ )?bookahead (.*)", code.replace("\\\n", " "), re.M):
            command, *words = shlex.split(line, comments=True)
            unknown += [w for w in words if w.startswith("--") and f"{command} {w}" not in known]
    assert unknown == []


@every_page
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_has_no_result_outside_its_generated_table():
    """`test_suite.py` holds the marked table to the stored results."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    prose = re.sub(r"<!-- results: \w+ -->.*?<!-- end -->|```.*?```", "", text, flags=re.S)
    results = re.compile(r"±|\$\d|\d\.\d+ ?%|\d% (?:less|more|fewer)|\d times|scores? \d\d")
    assert results.search(text)
    assert results.findall(prose) == []


def test_the_settings_under_the_readmes_film_are_those_of_its_scenario():
    caption = re.search(r"^\*(.*?)\*$", (ROOT / "README.md").read_text("utf-8"), re.M | re.S)[1]
    city = Scenario.load(re.search("`(.*?)`", caption)[1])
    assert f"{len(city.regions)} taxi zones and {city.defaults['fleet']:,} drivers" in caption
    assert f"{city.clock} to {clock_time(city.clock, city.horizon)}" in caption
