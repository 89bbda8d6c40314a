"""The problem in a file that the user names: an `.nl` file, or a Python file with a Pyomo model."""

from __future__ import annotations

import runpy
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from ..errors import ModelError, OptionError, OptmodelError
from ..problem import Problem

#: The names that Pyomo's own command looks for.
_USUAL_NAMES = ("pyomo_create_model", "model")


def read_problem(path: Path, name: str | None = None, data: Path | None = None) -> Problem:
    """`name` is that of a model, or of a function that builds one, and `data` fills it."""
    if path.suffix.lower() != ".py":
        from ..ampl.reader import read_nl

        if name is not None or data is not None:
            raise OptionError("--model and --data go with a Python file.")
        return read_nl(path)
    from ..interface.factories import register_all
    from ..translate.reader import read_model

    for file in filter(None, (path, data)):
        if not file.is_file():
            raise ModelError(f"There is no file '{file}'.")
    register_all()
    sys.path.insert(0, str(path.resolve().parent))  # as if Python ran it
    sys.argv[:] = [str(path)]
    try:
        with redirect_stdout(sys.stderr):  # what it prints must not spoil our output
            model = _instance(_pick(runpy.run_path(str(path)), path, name), data)
    except OptmodelError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        cause = f"{type(error).__name__}: {error}"
        raise ModelError(f"Cannot run '{path}'{lines[-1] if lines else ''}: {cause}") from None
    return read_model(model)


def _pick(scope: dict[str, Any], path: Path, name: str | None) -> Any:
    """The model of this name among a script's globals, or the one that a function builds."""
    name = _default_name(scope, path) if name is None else name
    if name not in scope:
        raise ModelError(f"'{path}' defines no '{name}'.")
    found = scope[name]
    if name == "pyomo_create_model":
        return found(None, None)
    return found() if callable(found) and not _is_model(found) else found


def _default_name(scope: dict[str, Any], path: Path) -> str:
    """One of the usual names, or else that of the script's only model."""
    models = list({id(thing): key for key, thing in scope.items() if _is_model(thing)}.values())
    # Beside an abstract model, a script holds the instance that it made.
    built = [key for key in models if not _is_abstract(scope[key])]
    for key in _USUAL_NAMES:
        if key in (built or scope):
            return key
    names = built or models
    if len(names) != 1:
        found = f"the models {', '.join(names)}" if names else "no Pyomo model at its top level"
        raise ModelError(
            f"'{path}' holds {found}. Name one, or a function that builds one, with --model."
        )
    return names[0]


def _is_model(thing: Any) -> bool:
    from pyomo.core import Model
    from pyomo.core.kernel.block import IBlock

    return isinstance(thing, Model) or (isinstance(thing, IBlock) and thing.parent is None)


def _is_abstract(model: Any) -> bool:
    return hasattr(model, "is_constructed") and not model.is_constructed()


def _instance(model: Any, data: Path | None) -> Any:
    if _is_abstract(model):
        return model.create_instance(None if data is None else str(data))
    if data is not None:
        raise OptionError("--data fills an AbstractModel, and this model is concrete.")
    return model
