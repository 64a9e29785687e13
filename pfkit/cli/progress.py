"""What the commands that run many tasks share: where the tasks run, and the progress bar."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import contextmanager

from pfkit.core.diagnostics import BAD_OPTION, Code, fail
from pfkit.studies.parallel import Progress, core_count

NO_SCHEDULER = Code(
    "no-scheduler", "error", "The Dask scheduler cannot be reached, has no workers, or fails."
)
_CONNECT_SECONDS = 10


def add_running_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_mutually_exclusive_group().add_argument
    add("--jobs", "-j", type=int, metavar="N", help="the number of threads; by default, one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


@contextmanager
def executor_for(arguments: Namespace) -> Iterator[Executor]:
    if arguments.scheduler is not None:
        with _on_dask(arguments.scheduler) as executor:
            yield executor
        return
    if arguments.jobs is not None and arguments.jobs < 1:
        fail(BAD_OPTION, f"--jobs must be 1 or more, not {arguments.jobs}")
    with ThreadPoolExecutor(arguments.jobs or core_count(), "pfkit") as threads:
        yield threads


@contextmanager
def _on_dask(address: str) -> Iterator[Executor]:
    """An executor on a Dask scheduler's workers. A failure of the cluster becomes a ``PfkitError``."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        fail(BAD_OPTION, "--scheduler needs Dask: run 'pip install pfkit[dask]'")
    if not address.strip():
        fail(BAD_OPTION, "--scheduler needs an address, such as tcp://HOST:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        fail(NO_SCHEDULER, f"cannot connect to the scheduler at {address}: {error}")
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            fail(NO_SCHEDULER, f"the scheduler at {address} has no workers")
        try:
            yield client.get_executor()
        except (OSError, CancelledError, KilledWorker) as error:
            fail(NO_SCHEDULER, f"the scheduler at {address} gave up the run: {error!r}")


@contextmanager
def progress_bar(label: str, arguments: Namespace) -> Iterator[Progress | None]:
    """A callback that draws a progress bar and erases it at the end. None if quiet or not on a terminal."""
    if arguments.quiet or not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (label, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
