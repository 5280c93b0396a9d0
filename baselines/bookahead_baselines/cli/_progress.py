"""A bar of progress on standard error."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich import progress
from rich.console import Console


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Give a function that takes the work done and its total. The bar shows from its first call."""
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), unit
    times = progress.TimeElapsedColumn(), progress.TimeRemainingColumn()
    bar = progress.Progress(*columns, *times, console=Console(stderr=True), redirect_stdout=False)
    with ExitStack() as shown:

        def update(done: int, total: int) -> None:
            if not bar.tasks:
                shown.enter_context(bar).add_task(unit, completed=done, total=total)
            bar.update(bar.task_ids[0], completed=done, total=total)

        yield update
