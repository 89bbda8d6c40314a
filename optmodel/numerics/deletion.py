"""Find the few members of a set that are enough for some fault."""

from __future__ import annotations

from collections.abc import Callable


def irreducible(
    members: list[int], faulty: Callable[[list[int]], bool], in_time: Callable[[], bool]
) -> list[int]:
    """A deletion filter (Chinneck and Dravnieks, 1991), on blocks that halve.

    The members that it returns are always `faulty` together. Given time, no fewer of them are.
    """
    size = len(members)
    while size > 0:
        size, start = (size + 1) // 2, 0
        while start < len(members) and in_time():
            fewer = members[:start] + members[start + size :]
            if faulty(fewer):
                members = fewer
            else:
                start += size
        if size == 1:
            break
    return members
