"""The `optmodel` command."""
