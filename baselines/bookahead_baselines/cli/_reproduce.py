"""`bookahead reproduce`."""

from pathlib import Path
from typing import Annotated

from rich import box
from rich.table import Table

from bookahead_baselines.cli import _output, _results
from bookahead_baselines.cli._options import ScenarioOption, option
from bookahead_baselines.cli._progress import progress_bar
from bookahead_gym.support.files import write_text

_VERDICTS = {True: "holds", False: "does not hold", None: "cannot be tested"}


def command(
    scenario: ScenarioOption = "manhattan",
    out: Annotated[Path | None, option("DIR", "Write each figure and its data here.")] = None,
    json: _output.JsonOption = None,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """Run the paper's experiments, and check its claims."""
    from bookahead_baselines.benchmark.reports._files import csv_text
    from bookahead_baselines.benchmark.reproduction import _claims, _experiments, _figures

    files = [f"{name}.{kind}" for name in _figures.FIGURES for kind in ("png", "csv")]
    with _results.destinations(
        out, json, [*files, "claims.csv", "findings.csv"], overwrite=overwrite
    ):
        with progress_bar("experiments") as progress:
            results = _experiments.run_experiments(scenario, progress)
        claims, findings = _claims.judge(results), _claims.further_findings(results)
        document = {"claims": [claim._asdict() for claim in claims], "findings": findings}
        if out:
            _figures.write_figures(results, out)
            for name, rows in document.items():
                write_text(out / f"{name}.csv", csv_text(rows))
            _output.note(f"The figures and their data are in {out}")
    table = Table("claim", "paper", "measured", "verdict", box=box.SIMPLE_HEAD, pad_edge=False)
    table.title = results.title
    for claim in claims:
        table.add_row(claim.claim, claim.paper, claim.measured, _VERDICTS[claim.holds])
    ours = Table("finding", "measured", box=box.SIMPLE_HEAD, pad_edge=False)
    ours.title = "Our further findings, which are no claims of the paper's"
    for finding in findings:
        ours.add_row(*finding.values())
    _output.console(json).print(table, ours, "\n".join([_claims.RULE, *results.notes]))
    _output.write_json(json, document)
