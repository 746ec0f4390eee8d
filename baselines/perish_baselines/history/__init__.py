"""A user's own demand history: reading it, fitting a process to it, and backtesting on it.

`reader` joins the steps that lead from a table to a `History`. `fitting` takes the `choice` among
the fixed `models` and the `moving` ones. `backtesting` loads every policy, and `pictures` loads
matplotlib, so each is imported only by those who ask for it.
"""

from perish_baselines.history.choice import Family
from perish_baselines.history.fitting import Fit, fit
from perish_baselines.history.reader import read_history
from perish_baselines.history.replay import replayed, split_at
from perish_baselines.history.series import History

__all__ = [
    "Family",
    "Fit",
    "History",
    "backtesting",
    "fit",
    "pictures",
    "read_history",
    "replayed",
    "split_at",
]
