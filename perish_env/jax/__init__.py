"""The env of one product in JAX, for programs that compile their whole training loop.

It needs the extra `jax`, and nothing else in the project imports JAX. `make` builds it, `env.py`
specifies it, `chain.py` and `draws.py` draw the demand, and `transition.py` plays a period.
`adapter.py` gives it the form that the wrappers of gymnax expect.
"""

from perish_env.extras import require

require("jax", "jax")

from perish_env.jax.adapter import GymnaxAdapter  # noqa: E402
from perish_env.jax.env import JaxEnv, Params, make  # noqa: E402

__all__ = ["GymnaxAdapter", "JaxEnv", "Params", "make"]
