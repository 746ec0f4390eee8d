"""What every model shares: the interface that tools see, and the envs that are built on it.

A *model* is a kind of problem, with a transition of its own. `Problem` is the model of one product,
and `MultiProblem` that of several. The envs, simulation, tuning, `bench` and training use only:

    interface.py   `Model`: draw the noise, which never sees an order, and play a period
    layout.py      `ModelLayout`: the spaces, the start, and the observation of a state
    flows.py       what a period reports

The other files play episodes of any model: `buffer.py` and `env.py` one at a time, and `batch.py`
and `vector.py` many at once. `state.py` has the present of one env, for `get_state`, and
`watching.py` the hook by which steps are counted and recorded.

Beneath them lie `arrays.py` (names for array types), `validation.py` (the base of every record) and
`compiled.py` (how kernels are compiled). The rest is loaded on first use, so that a command's
`--help` need not wait for numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
