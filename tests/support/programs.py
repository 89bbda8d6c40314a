"""Run the installed executables, and scripts in an interpreter of their own."""

import os
import subprocess
import sys
import sysconfig


def run(*command, folder, extra=None, **variables):
    """`extra` is a folder that `pip install --target` has filled."""
    environment = os.environ | variables
    folders = [sysconfig.get_path("scripts"), os.environ.get("PATH", "")]
    if extra:
        folders.insert(0, str(extra / "bin"))
        environment["PYTHONPATH"] = str(extra)
    environment["PATH"] = os.pathsep.join(folders)
    words = [sys.executable if word == "python" else str(word) for word in command]
    return subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, text=True, timeout=300
    )


def output(*command, **where):
    done = run(*command, **where)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
