"""One training run: its `folder`, its `stages` and its learning `curve`. Start with `run.py`."""
