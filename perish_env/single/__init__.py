"""The model of one product. Read the files in this order:

    problem.py      `Problem`: its fields (typed in fields.py), and what they determine
    layout.py       the columns of a state and of an observation
    transition.py   one period, for any number of episodes; step.py calls it for a single env
    shelf_life.py   a life on arrival that is random
    costs.py, rendering.py, history_end.py

The envs are in `perish_env/env.py` and `vector.py`.
"""
