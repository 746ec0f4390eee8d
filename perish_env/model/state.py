"""`EnvState`: the present of one env, without its future."""

from typing import NamedTuple

import numpy as np

from perish_env.errors import PerishError
from perish_env.model.arrays import Floats
from perish_env.model.buffer import Flows
from perish_env.model.interface import Model
from perish_env.model.layout import ModelLayout


class EnvState(NamedTuple):
    """What `get_state` returns and `set_state` takes. Equal presents give equal states."""

    inventory: tuple[float, ...]
    signal: tuple[float, ...]  # in full precision, and with what the observation hides
    period: int
    last_flows: tuple[float, ...]  # of the period before, which some envs show
    entries: tuple[str, ...]  # this and the next two are the env's, and say what the rest means
    horizon: int | None
    cycle: int

    @classmethod
    def of(
        cls, layout: ModelLayout, inventory: Floats, signal: Floats, period: int, last_flows: Flows
    ) -> "EnvState":
        return cls(
            inventory=tuple(inventory.tolist()),
            signal=tuple(signal.tolist()),
            period=period,
            last_flows=tuple(map(float, last_flows)),
            entries=layout.names,
            horizon=layout.horizon,
            cycle=layout.cycle,
        )

    def check_fits(self, problem: Model) -> None:
        """Refuse a state that the problem cannot be in. Its costs may differ from the source's."""
        layout = problem.layout
        fix = "give a state from an env of the same problem"
        for aspect, needed in [
            ("entries", layout.names),
            ("horizon", layout.horizon),
            ("cycle", layout.cycle),
        ]:
            if getattr(self, aspect) != needed:
                cause = f"the state has {aspect}={getattr(self, aspect)}, and this env has {needed}"
                raise PerishError(cause, fix)
        if (len(self.signal) > layout.signal_size) != problem.is_replayed:
            raise PerishError("only one of the state and this env has replayed demand", fix)

        values = self.inventory + self.signal
        for column, (name, value) in enumerate(zip(layout.names[:-2], values)):
            is_within = layout.low[column] <= np.float32(value) <= layout.high[column]
            must_be_whole = column < layout.inventory_size and not layout.continuous
            if not is_within or (must_be_whole and value % 1):
                raise PerishError(f"the state has {name}={value:g}, which this env cannot", fix)
