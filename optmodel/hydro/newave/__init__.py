"""The import of a NEWAVE deck."""
