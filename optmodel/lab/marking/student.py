"""The process that runs one hand-in, and then answers for the names that it defines.

Each request is a pickled tuple on the standard input, and each reply a line of JSON.
"""

from __future__ import annotations

import json
import os
import pickle
import sys
import traceback
from typing import Any

from ... import lab
from .wire import packed

#: The address space, in bytes, that a hand-in may take on Linux.
#: Without a limit, an endless loop that grows a list would take all of the teacher's memory.
MOST_MEMORY = 4 * 2**30
HAND_IN_NAME = "<hand-in>"


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    nothing = os.open(os.devnull, os.O_RDWR)
    for stream in 0, 1, 2:
        os.dup2(nothing, stream)
    if sys.platform == "linux":
        import resource

        allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
        if not 0 <= allowed < MOST_MEMORY:
            resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    # The hand-in's own call would stop it at a wrong answer, and its verdict counts for nothing.
    lab.check = lambda exercise, names: None
    names: dict[str, Any] = {"__name__": "__main__"}
    while True:
        request = pickle.load(requests)
        try:
            reply = {"value": _answer(names, *request)}
        except lab.WrongAnswerError as error:
            reply = {"wrong": str(error)}
        except BaseException as error:
            reply = {"error": _described(error)}
        print(json.dumps(reply), file=replies, flush=True)


def _answer(names: dict[str, Any], verb: str, subject: Any, arguments: tuple[Any, ...]) -> Any:
    if verb == "call":
        return packed(names[subject](*arguments))
    if verb == "get":
        return packed(names[subject])
    try:
        exec(compile(subject, HAND_IN_NAME, "exec"), names)
    except SystemExit as ending:
        if ending.code:
            raise
    return {name: callable(names[name]) for name in arguments if name in names}


def _described(error: BaseException) -> str:
    lines = [
        f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == HAND_IN_NAME
    ]
    return f"{type(error).__name__}: {error}" + (f" (line {lines[-1]})" if lines else "")


if __name__ == "__main__":
    serve()
