"""The *flows* of a period: the units that moved in it, and its cost.

These are the first rows of what `Model.advance` returns, and keys of every env's `info`. A model
may add rows of its own after them.
"""

FLOWS = ("ordered", "demand", "shortage", "outdated", "held", "cost")
ORDERED, DEMAND, SHORTAGE, OUTDATED, HELD, COST = range(6)
