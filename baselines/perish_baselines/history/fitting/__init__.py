"""From a history to a demand process. `fit.py` takes the `choice` among the `models`."""
