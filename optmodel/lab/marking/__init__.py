"""Mark hand-ins. A student's code runs in one process, and our checks in another."""
