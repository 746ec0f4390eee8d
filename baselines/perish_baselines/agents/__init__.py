"""Trained agents as plain arrays, and those that ship with the package."""
