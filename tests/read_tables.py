"""Opens, in the working directory, the tables that tests/suite/formats.rs has written.

The argument is the manual's page on tables, whose call for polars is the one that is used.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq

COLUMNS = ["n_c", "g", "J", "D", "mean_T", "Σ, it's", "status"]

RECIPE = Path(sys.argv[1]).read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]


def read_csv_as_the_manual_says(path):
    names = {}
    exec(RECIPE.replace("table.csv", path), names)  # noqa: S102
    return names["table"]


for name, shape in [("none", (0,)), ("kept", (210,)), ("whole", (21, 201))]:
    array = np.load(f"{name}.npy")
    assert array.shape == shape and list(array.dtype.names) == COLUMNS
    frames = [
        pd.read_csv(f"{name}.csv", float_precision="round_trip"),
        pd.read_parquet(f"{name}.parquet"),
        read_csv_as_the_manual_says(f"{name}.csv"),
        pl.read_parquet(f"{name}.parquet"),
    ]
    assert frames[2].dtypes[:-1] == [pl.Float64] * len(COLUMNS[:-1])
    for frame in frames:
        assert list(frame.columns) == COLUMNS
        assert list(frame["status"]) == list(array["status"].ravel().astype(str))
        for column in COLUMNS[:-1]:
            np.testing.assert_array_equal(np.asarray(frame[column], dtype=float), array[column].ravel())

assert array["g"][0, 3] == 0.3 and array["n_c"][3, 0] == 0.03 and np.isinf(array["Σ, it's"][0, 1])
record = json.loads(pq.read_metadata("whole.parquet").metadata[b"exsweep"])
assert record["sweep"]["outputs"]["J"] == "J(cold)" and record["format_version"] == 1

np.save("numpy.npy", array[["n_c", "g", "J", "status"]].astype([*[(c, "<f8") for c in COLUMNS[:3]], ("status", "S16")]))
frames[0].to_csv("pandas.csv")
frames[1].to_parquet("pandas.parquet")
