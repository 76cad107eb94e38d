"""Statistics of stochastic excursions in Markov jump models, at millions of parameter values.

>>> import exsweep
>>> sweep = exsweep.Sweep(model="fridge8", parameters={"g": [1, 2, 5]}, outputs={"J": "J(cold)"})
>>> sweep.run()["J"].shape
(3,)
>>> sweep.compile("n_c", "g")(n_c=[[0.05], [0.1]], g=[1, 10])["J"].shape
(2, 2)

`load`, `parse` and `Sweep` make a sweep, `from_rates` takes rate matrices, and `read` opens a table.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING

from ._errors import Error, InputError, MachineError, SweepWarning, VerificationError
from ._native import VERSION as __version__

if TYPE_CHECKING:
    from ._compiled import CompiledModel
    from ._rates import from_rates
    from ._summary import Summary
    from ._sweep import Sweep, load, parse
    from ._table import Table, read

__all__ = [
    "CompiledModel",
    "Error",
    "InputError",
    "MachineError",
    "Summary",
    "Sweep",
    "SweepWarning",
    "Table",
    "VerificationError",
    "__version__",
    "from_rates",
    "load",
    "parse",
    "read",
]

# Mesa's layer for choosing a GPU looks for a desktop, and prints errors where there is none.
if sys.platform == "linux" and "XDG_RUNTIME_DIR" not in os.environ:
    os.environ.setdefault("NODEVICE_SELECT", "1")

# These are imported at their first use, because NumPy takes longer to start than most runs of the command do.
_HOMES = {
    "CompiledModel": "._compiled",
    "Summary": "._summary",
    "Sweep": "._sweep",
    "Table": "._table",
    "from_rates": "._rates",
    "load": "._sweep",
    "parse": "._sweep",
    "read": "._table",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'exsweep' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
