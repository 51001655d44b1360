"""Work that cannot fit in memory is refused before it starts."""

from types import SimpleNamespace

import pytest

import intermodal as im


def test_search_is_refused_if_memory_is_insufficient(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=40_000))
    cost, limits = [[9, 1]] * 100, {"tonnes": ([20] * 100, [50])}
    assert im.solve(im.Problem(cost, [3])).cost == 3 + 97 * 9
    with pytest.raises(im.InputError, match="200 options would need"):
        im.solve(im.Problem(cost, [3], limits=limits))
