"""What code that was written for Ipopt expects of each of its interfaces."""
