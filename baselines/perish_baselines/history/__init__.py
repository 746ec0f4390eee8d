"""A user's own demand history: reading it, fitting a process to it, and backtesting on it.

`reading/` leads from a file to a `History` (series.py), `fitting/` from that to a demand process,
and `backtest/` plays policies on it. The last loads every policy, and `pictures` loads matplotlib,
so each is imported only by those who ask for it.
"""

from perish_baselines.history.fitting.choice import ModelKind
from perish_baselines.history.fitting.fit import Fit, fit
from perish_baselines.history.fitting.replay import replayed, split_at
from perish_baselines.history.reading.reader import read_history
from perish_baselines.history.series import History
