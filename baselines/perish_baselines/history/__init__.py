"""A user's own demand history: reading it, fitting a process to it, and backtesting on it.

Reading goes from `cells` (the file's bytes) through `sheet` and `header` (named columns), `rows`
(which of them count), `dates` and `numbers` to `periods`, and `reader` joins these steps.
`fitting` chooses among the `models`. The module `backtest` loads every policy, and `pictures`
loads matplotlib, so each is imported only by those who ask for it.
"""

from perish_baselines.history.fitting import Fit, fit
from perish_baselines.history.reader import read_history
from perish_baselines.history.replay import replayed, split_at
from perish_baselines.history.series import History

__all__ = ["Fit", "History", "backtest", "fit", "pictures", "read_history", "replayed", "split_at"]
