"""pytest hooks that shorten the run: the order of the tests, and garbage collection."""

import gc


def pytest_collection_modifyitems(items):
    # Files with slow tests go first, so that no core is left alone with one at the end.
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path.suffix != ".ipynb" and item.path not in slow_files)


def pytest_collection_finish():
    """The libraries' objects live until the end, so the garbage collector may skip them."""
    gc.freeze()
