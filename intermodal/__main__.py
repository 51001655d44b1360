"""The entry point of the `intermodal` command and of `python -m intermodal`."""

import gc

from intermodal.cli import main


def run_command() -> int:
    """Run the command line with less garbage collection, which saves a third of a small plan."""
    gc.set_threshold(100_000)  # importing pandas and numba creates many long-lived objects
    exit_code = main()
    gc.freeze()  # skip the collection at exit
    return exit_code


if __name__ == "__main__":
    raise SystemExit(run_command())
