import os

import exsweep
import pytest

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def dot():
    """Its current is a b / (a + b)."""
    return exsweep.Sweep(
        transition=[
            {"from": "empty", "to": "full", "rate": "a"},
            {"from": "full", "to": "empty", "rate": "b", "count": {"out": 1}},
        ],
        excursion={"A": ["empty"]},
        parameters={"a": [1, 2, 4], "b": [1, 3]},
        outputs={"J": "J(out)", "T": "mean(T)"},
    )
