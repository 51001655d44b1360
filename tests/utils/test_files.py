"""Output files are replaced as one transaction."""

import errno
import os
from pathlib import Path

import pytest

import intermodal as im
from intermodal._utils.files import create_staging_directory, get_resource_directory, replace_files


def read_tree(directory):
    """Return each file's bytes and permissions, and None for each directory."""
    return {
        path: (path.read_bytes(), path.stat().st_mode) if path.is_file() else None
        for path in directory.rglob("*")
    }


def write_files(directory, *names):
    with create_staging_directory(directory) as staging:
        moves = [(staging / str(index), directory / name) for index, name in enumerate(names)]
        for staged, _ in moves:
            staged.write_text("new")
        replace_files(moves)


@pytest.fixture
def failing_replace(monkeypatch):
    """Fail on open.xlsx as Windows does while Excel has it open, and on interrupt.csv by Ctrl-C."""
    replace = os.replace

    def replace_or_fail(source, destination):
        if Path(destination).name == "open.xlsx":
            raise PermissionError(errno.EACCES, "Permission denied")
        if Path(destination).name == "interrupt.csv":
            raise KeyboardInterrupt
        replace(source, destination)

    monkeypatch.setattr(os, "replace", replace_or_fail)


@pytest.mark.parametrize(
    ("last", "error"), [("open.xlsx", PermissionError), ("interrupt.csv", KeyboardInterrupt)]
)
def test_failure_rolls_back_earlier_files(failing_replace, tmp_path, last, error):
    for name in "old.csv", "open.xlsx":
        (tmp_path / name).write_text("old")
    expected = read_tree(tmp_path)
    with pytest.raises(error):
        write_files(tmp_path, "old.csv", "new.csv", "tables/new.csv", "old.csv", last)
    assert read_tree(tmp_path) == expected


def test_plan_is_not_saved_if_second_file_is_locked(failing_replace, tmp_path):
    paths = [tmp_path / "plan.csv", tmp_path / "open.xlsx"]
    for path in paths:
        path.write_text("old")
    expected = read_tree(tmp_path)
    with pytest.raises(OSError, match=r"open\.xlsx.*close it in Excel.*No file was changed"):
        im.plan_freight(get_resource_directory("data") / "example").save(*paths)
    assert read_tree(tmp_path) == expected


def test_directory_as_destination_changes_nothing(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(OSError, match="No file was changed"):
        write_files(tmp_path, "a", "b")
    assert read_tree(tmp_path) == {tmp_path / "b": None}


def test_new_files_get_default_permissions_and_replaced_files_keep_theirs(tmp_path):
    (default := tmp_path / "default").mkdir()
    with create_staging_directory(tmp_path) as staging:
        assert staging.stat().st_mode == default.stat().st_mode  # files inherit it on Windows
    (tmp_path / "sibling").touch()
    (tmp_path / "private").touch(0o600)
    private_mode = (tmp_path / "private").stat().st_mode
    write_files(tmp_path, "new", "private")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "sibling").stat().st_mode
    assert (tmp_path / "private").stat().st_mode == private_mode
