"""PyNumero's compiled library `pynumero_ASL`, which evaluates an `.nl` file."""

from __future__ import annotations

import os
from typing import Any

from ..patches import Patches


def supply(patches: Patches) -> None:
    """Where the library is missing, make each new `AmplInterface` our `Evaluator`.

    The class is changed and not replaced, since other modules hold it by name.
    """

    def become_ours(interface: Any, filename: Any = None, nl_buffer: Any = None) -> None:
        from .pynumero_evaluator import Evaluator  # NumPy and SciPy load at the first use

        if nl_buffer is not None:
            raise NotImplementedError("AmplInterface reads only files.")
        interface.__class__ = Evaluator
        interface.__init__(os.fspath(filename))

    def patch(asl: Any) -> None:
        if not asl.AmplInterface.available():
            patches.set_attribute(asl.AmplInterface, "available", classmethod(lambda cls: True))
            patches.set_attribute(asl.AmplInterface, "__init__", become_ours)

    patches.when_imported("pyomo.contrib.pynumero.asl", patch)
