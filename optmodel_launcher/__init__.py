"""The entry point of optmodel's executables.

It stands outside the package, because `import optmodel` imports Pyomo to register the solvers.
An executable needs no Pyomo to read an `.nl` file, and must answer `-v` at once.
"""

import os
import sys


def main() -> int:
    """Run as the solver that the executable is named after, or as the `optmodel` command."""
    os.environ["OPTMODEL_WITHOUT_PYOMO"] = "1"  # `optmodel/__init__.py` takes it out again
    from optmodel.output.text import escape_unprintable

    escape_unprintable()
    name, arguments = os.path.splitext(os.path.basename(sys.argv[0]))[0], sys.argv[1:]
    if name == "optmodel" and "-AMPL" not in arguments and arguments != ["-v"]:
        from optmodel.cli.app import app

        return app(arguments, prog_name=name)

    from optmodel.ampl.executable import run

    return run(name, arguments)
