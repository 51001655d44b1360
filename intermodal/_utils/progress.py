"""Terminal output: a status line for long work, and printing to a pipe."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tqdm import tqdm

DELAY_SECONDS = 2.0  # before the status line appears
REFRESH_SECONDS = 0.25


@dataclass
class ProgressStatus:
    """The text that follows the elapsed time on a status line."""

    detail: str = ""


@contextmanager
def show_progress(
    name: str, shown: bool = True, in_notebooks: bool = False
) -> Iterator[ProgressStatus]:
    """Show `name` and the elapsed time on a terminal, and in a notebook if `in_notebooks`."""
    status, finished = ProgressStatus(), threading.Event()
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (shown and (is_terminal or (in_notebooks and "ipykernel" in sys.modules))):
        yield status
        return
    layout = "{desc}: {elapsed}{postfix}"
    with tqdm(desc=name, bar_format=layout, delay=DELAY_SECONDS, miniters=0, leave=False) as bar:

        def refresh_line() -> None:  # on a thread, as one library call can take many seconds
            while not finished.wait(REFRESH_SECONDS):
                bar.set_postfix_str(status.detail, refresh=False)
                bar.update(0)

        thread = threading.Thread(target=refresh_line, daemon=True)
        thread.start()
        try:
            yield status
        finally:
            finished.set()
            thread.join()


def print_lines(*lines: str) -> None:
    """Print to stdout. A closed pipe, as after ``| head``, is not an error."""
    try:
        print(*lines, sep="\n", flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails
        if not isinstance(error, BrokenPipeError):
            raise OSError(f"the standard output cannot be written: {error.strerror}") from None
