"""Policies on the last part of a history. Start with `run.py`."""
