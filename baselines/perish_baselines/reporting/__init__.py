"""Tables, pictures and progress.

The modules `pictures`, `budgets` and `drawing` load matplotlib, so import them only to draw.
"""

from perish_baselines.reporting.progress import bars, is_interrupt, task
from perish_baselines.reporting.tables import WRITERS, Column, Table, as_latex_float, printable
