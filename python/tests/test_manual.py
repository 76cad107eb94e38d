"""The examples of the manual and of the docstrings, run as they are shown."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re

import exsweep
import numpy as np
import pytest

from support import PROJECT, need


def run_blocks(page):
    for package in ("matplotlib", "pandas", "scipy"):
        need(package)
    names = {}
    blocks = re.findall(r"```python\n(.*?)```", (PROJECT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, names)  # noqa: S102
    need("matplotlib.pyplot").close("all")
    return names


def test_the_manual_gets_from_a_model_to_a_picture_and_a_fit():
    names = run_blocks("docs/python.md")
    assert os.path.getsize("channel.pdf") < 500_000
    assert names["fit"].success
    np.testing.assert_allclose(names["rates"], [4, 2, 0.5], rtol=0.15)
    # The thermodynamic uncertainty relation.
    assert names["ensemble"]["tur"].min() >= 2


def test_the_readme_runs():
    assert run_blocks("README.md")["table"].shape == (1000, 1000)


def test_the_docstrings_run():
    modules = [importlib.import_module(f"exsweep.{module.name}") for module in pkgutil.iter_modules(exsweep.__path__)]
    results = [doctest.testmod(module) for module in [exsweep, *modules]]
    assert sum(result.attempted for result in results) > 3 and not any(result.failed for result in results)


@pytest.mark.parametrize("name", [name for name in exsweep.__all__ if name != "__version__"])
def test_all_that_is_public_is_documented(name):
    public = getattr(exsweep, name)
    members = [member for key, member in vars(public).items() if not key.startswith("_")]
    assert all(inspect.getdoc(item) for item in [public, *members])
