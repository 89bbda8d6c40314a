"""The entry point of optmodel's executables and worker processes.

It stands outside the package, because `import optmodel` imports Pyomo to register the solvers.
An executable needs no Pyomo to read an `.nl` file, and must answer `-v` at once.
"""

import os
import signal
import sys

#: Read by `optmodel/__init__.py`, which then leaves the registration to whoever needs it.
launching = False


def prepare_worker(register: bool) -> None:
    """Ctrl-C reaches every process of a terminal, and the parent alone decides what it means."""
    global launching
    launching = not register
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def main() -> int:
    """Run as the solver that the executable is named after, or as the `optmodel` command."""
    global launching
    launching = True
    name, arguments = os.path.splitext(os.path.basename(sys.argv[0]))[0], sys.argv[1:]
    if name == "optmodel" and "-AMPL" not in arguments and arguments != ["-v"]:
        from optmodel.cli.app import app

        return app(arguments, prog_name=name)

    from optmodel.ampl.executable import run

    return run(name, arguments)
