"""Calling a user's policy, whatever its form."""
