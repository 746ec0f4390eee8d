"""A budget of env steps, counted where the env is stepped and not by the learner."""

from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from perish_env.errors import PerishError
from perish_env.model.arrays import Array


class Budget(VecEnvWrapper):
    """Counts a step of each copy, and refuses the step that would pass `limit`.

    Attributes:
        limit: the steps that are allowed.
        spent: the steps that were taken.
    """

    def __init__(self, envs: VecEnv, limit: int) -> None:
        super().__init__(envs)
        self.limit = limit
        self.spent = 0

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_async(self, actions: Array) -> None:
        if self.spent + self.num_envs > self.limit:
            raise PerishError(
                f"the learner asked for more than its budget of {self.limit:,} env steps",
                "give it rollouts of a fixed number of steps",
            )
        self.spent += self.num_envs
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()
