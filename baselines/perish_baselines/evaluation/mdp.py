"""`to_mdp`, and the `MDP` that it returns."""

import os
import zipfile
import zlib
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse

from perish_baselines.core import (
    EnvLike,
    check_one_problem,
    env_if_task,
    family_member_of,
    model_of,
    view_of,
    warn_if_changed,
)
from perish_baselines.evaluation.exact import check_chain
from perish_baselines.evaluation.exact.matrices import matrices_of
from perish_baselines.evaluation.exact.size import most_states, outcomes_an_order
from perish_baselines.solver import MAX_BYTES, OutOfReach
from perish_env.errors import NotApplicable, PerishError, argument
from perish_env.files import check_format, replacing
from perish_env.model.arrays import Floats, Observations

FORMAT = 1
_BYTES_AN_ENTRY = 12  # a probability and its column


@dataclass(frozen=True, eq=False)
class MDP:
    """A problem as matrices, with S states and A actions, as `to_mdp` returns it.

    With a horizon, the period is a part of the state, and the last period's rows of `transitions`
    are empty, or lead to an absorbing state if `to_mdp` was asked for one. With two products,
    action a is the pair `np.unravel_index(a, action_space.nvec)`.

    Attributes:
        observations: what the env shows in each state, shape (S, entries).
        rewards: the expected reward of each state and action, shape (S, A).
        transitions: a SciPy CSR matrix of shape (S * A, S). Row s * A + a is the distribution of
            the state that follows action a in state s.
        initial: the distribution of an episode's first state, shape (S,).
        discount: the problem's. In a continuing task, 1 stands for the long-run average.

    Examples:
        >>> from perish_baselines import MDP, to_mdp
        >>> to_mdp("demoor/m2-exp2").save("model.npz")
        >>> MDP.load("model.npz").transitions.shape
        (1331, 121)
    """

    observations: Observations = field(repr=False)
    rewards: Floats = field(repr=False)
    transitions: scipy.sparse.csr_matrix
    initial: Floats = field(repr=False)
    discount: float

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file, atomically. It can be read without this package.

        `scipy.sparse.load_npz` gives `transitions`, and `np.load` the other attributes by name.
        """
        matrix = self.transitions
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(
                file,
                version=FORMAT,
                observations=self.observations,
                rewards=self.rewards,
                initial=self.initial,
                discount=self.discount,
                format=b"csr",  # this and the rest are as `scipy.sparse.save_npz` writes them
                shape=matrix.shape,
                data=matrix.data,
                indices=matrix.indices,
                indptr=matrix.indptr,
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "MDP":
        """Read a file that `save` wrote.

        Raises:
            PerishError: if the file cannot be read, holds no MDP, or is from a later release.
        """
        try:
            with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as file:
                check_format(file["version"].item(), FORMAT, str(path))
                entries = file["data"], file["indices"], file["indptr"]
                transitions = scipy.sparse.csr_matrix(entries, tuple(file["shape"]))
                discount = float(file["discount"])
                return cls(
                    file["observations"], file["rewards"], transitions, file["initial"], discount
                )
        except OSError as error:
            raise PerishError(f"cannot read {path}: {error.strerror}", "check the path") from None
        except PerishError:
            raise
        except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise PerishError(f"{path} holds no MDP", "give a file that MDP.save wrote") from None


def to_mdp(env: EnvLike, *, absorbing: bool = False, max_bytes: float = MAX_BYTES) -> MDP:
    """The problem's whole model, on the states that some orders can reach from its start.

    As with `solve`, it is the model of the problem beneath any wrappers and any time limit. An
    order that `max_position` would cut has the row of the order that it is cut to.

    Args:
        env: an env, a problem, a scenario or a task's id, with one product or two.
        absorbing: with a horizon, add a last state to which the last period leads, so that every
            row of `transitions` sums to 1. It has no reward, and its observation is all zeros.
        max_bytes: the size to allow for `transitions`, as estimated before any work. The default
            of 4 GB is about 330 million entries.

    Returns:
        The states' observations, the rewards, the transitions, the start and the discount.

    Raises:
        NotApplicable: at once if the matrices would be too large, or the states are endless, are
            no finite chain, or are hidden.

    Examples:
        >>> import numpy as np
        >>> from perish_baselines import to_mdp
        >>> mdp = to_mdp("demoor/m2-exp2")
        >>> values = np.zeros(len(mdp.initial))
        >>> for _ in range(2000):  # value iteration
        ...     later = (mdp.transitions @ values).reshape(mdp.rewards.shape)
        ...     values = (mdp.rewards + mdp.discount * later).max(axis=1)
        >>> round(float(mdp.initial @ values), 2)
        -1510.47
    """
    env = env_if_task(env)
    problem = model_of(env)
    check_one_problem(problem, "to_mdp")
    warn_if_changed(env, "the MDP")
    if (view := view_of(env)) is not None:
        raise NotApplicable(
            f"this env hides the {view.hidden}, so its observations are not the states of an MDP",
            "pass env.unwrapped.problem for the model with all in view",
        )
    check_chain(problem, "to_mdp", "step the env instead")

    states = most_states(problem)
    actions = int(np.prod(np.asarray(problem.layout.max_order) + 1))
    entries = states * actions
    if entries * _BYTES_AN_ENTRY <= 1e3 * max_bytes:  # or else even one period may be too large
        entries *= outcomes_an_order(problem)
    if entries * _BYTES_AN_ENTRY > max_bytes:
        raise OutOfReach(
            f"the matrices are too large: up to {states:.3g} states and {actions:,} actions would "
            f"take about {entries * _BYTES_AN_ENTRY / 1e9:.4g} GB, and the limit is "
            f"{max_bytes / 1e9:.3g} GB",
            f"give a smaller problem, or a larger {argument('max_bytes')}",
        )
    observations, rewards, transitions, initial = matrices_of(problem, states)
    if (member := family_member_of(env)) is not None:
        observations = member.observe(observations)
    if absorbing and problem.horizon:
        observations = np.pad(observations, ((0, 1), (0, 0)))
        rewards = np.pad(rewards, ((0, 1), (0, 0)))
        initial = np.append(initial, 0.0)
        transitions.resize(rewards.size, len(initial) - 1)
        ends = scipy.sparse.csr_matrix(np.diff(transitions.indptr)[:, None] == 0, dtype=float)
        transitions = scipy.sparse.hstack([transitions, ends], "csr")
    return MDP(observations, rewards, transitions, initial, problem.discount)
