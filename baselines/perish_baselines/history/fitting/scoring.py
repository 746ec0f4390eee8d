"""The one-step error of a model: how far its quantiles were from each period's demand."""

import numpy as np

from perish_baselines.history.fitting.models import Prediction
from perish_env.demand import by_moments
from perish_env.model.arrays import Floats

_PROBABILITIES = np.array([[0.15], [0.4], [0.65], [0.9]])


def one_step_errors(values: Floats, prediction: Prediction, whole: bool) -> Floats:
    """Each period's pinball loss in units, averaged over four quantiles. It is NaN if missing.

    That is the cost of a newsvendor, at four ratios of the shortage cost to the cost of waste.
    Unlike the likelihood, it gives one freak day no more weight than the day's cost. The quantiles
    are those that `by_moments` gives for the predicted mean and variance.
    """
    without_pause = (_PROBABILITIES - prediction.pause) / (1 - prediction.pause)
    orders = by_moments.quantiles(
        prediction.mean, prediction.variance, whole, without_pause.clip(0)
    )
    shortfall = values - np.where(without_pause > 0, orders, 0.0)
    return np.maximum(_PROBABILITIES * shortfall, (_PROBABILITIES - 1) * shortfall).mean(axis=0)
