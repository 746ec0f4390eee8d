"""A user's env as its layers (layers.py, workers.py), and what we know of each (known.py)."""
