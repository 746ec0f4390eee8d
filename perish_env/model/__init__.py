"""What every model shares: the interface that tools see, and the envs that are built on it.

A *model* is a kind of problem, with a transition of its own. `Problem` is the model of one product,
and `MultiProblem` that of several. The envs, simulation, tuning, `bench` and training use only:

    interface.py   `Model`: draw the noise, which never sees an order, and play a period
    layout.py      `ModelLayout`: the spaces, the start, and the observation of a state
    flows.py       what a period reports

The other files play episodes of any model: `buffer.py` and `env.py` one at a time, and `batch.py`
and `vector.py` many at once. `state.py` has the present of one env, for `get_state`.
"""

from perish_env.model.batch import Batch
from perish_env.model.buffer import Block, BufferedEpisodes, Flows
from perish_env.model.env import ModelEnv, ResetNeeded
from perish_env.model.interface import Model
from perish_env.model.layout import ModelLayout, State
from perish_env.model.noise import Noise
from perish_env.model.vector import ModelVectorEnv

__all__ = [
    "Batch",
    "Block",
    "BufferedEpisodes",
    "Flows",
    "Model",
    "ModelEnv",
    "ModelLayout",
    "ModelVectorEnv",
    "Noise",
    "ResetNeeded",
    "State",
]
