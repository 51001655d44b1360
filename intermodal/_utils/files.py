"""Locate the package's resources, and replace several output files as one transaction."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


def get_resource_directory(name: str) -> Path:
    """Return `notebooks` or `data`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


@contextmanager
def create_staging_directory(parent: Path) -> Iterator[Path]:
    """Create a temporary directory in `parent`, from which files can be renamed atomically."""
    # On Windows, files moved out of a `tempfile` directory stay readable only by their owner.
    directory = parent / f".staging-{secrets.token_hex(6)}"
    try:
        directory.mkdir(parents=True)
        yield directory
    finally:
        shutil.rmtree(directory, ignore_errors=True)


def replace_files(moves: Iterable[tuple[Path, Path]]) -> None:
    """Rename each staged file to its destination. On any failure, roll all of them back."""
    with ExitStack() as rollback:
        for staged, destination in list(moves):
            try:
                _replace_file(staged, destination, rollback)
            except OSError as error:
                is_locked = isinstance(error, PermissionError) or error.errno == errno.EBUSY
                remedy = "If it is open, close it in Excel and try again. " if is_locked else ""
                raise type(error)(
                    f"{destination} cannot be written: {error.strerror or error}. "
                    f"{remedy}No file was changed"
                ) from None
        rollback.pop_all()


def _replace_file(staged: Path, destination: Path, rollback: ExitStack) -> None:
    """Rename `staged`, keeping the permissions of `destination`, and register the inverse step."""
    if not destination.parent.exists():
        destination.parent.mkdir()
        rollback.callback(destination.parent.rmdir)
    if not destination.exists():
        os.replace(staged, destination)
        rollback.callback(destination.unlink)
        return
    backup = shutil.copy2(destination, f"{staged}.backup")
    with suppress(OSError):  # some network drives do not support permissions
        shutil.copymode(destination, staged)
    os.replace(staged, destination)
    rollback.callback(os.replace, backup, destination)
