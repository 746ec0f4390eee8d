"""`evaluate` and `optimality_gap`: the one scorer of baselines and agents alike."""

from perish_baselines.benchmark.built_in import reads_whole_state
from perish_baselines.benchmark.gaps import Gap
from perish_baselines.benchmark.reference import Reference
from perish_baselines.benchmark.registry import PolicyLike, load_policy
from perish_baselines.benchmark.task_scorer import default_episodes, task_scorer
from perish_baselines.core import EnvLike, model_of, task_with_id
from perish_baselines.evaluation import Evaluation, Method, Settings, score
from perish_baselines.solver import MAX_BYTES


def evaluate(
    policy: PolicyLike,
    env: EnvLike,
    *,
    method: Method = "auto",
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    memory: bool | None = None,
    vec_normalize: object = None,
) -> Evaluation:
    """What it would cost, on average, to step this env with this policy.

    The cost is the problem's true one, whatever a wrapper does to the reward. The env and the
    policy are left as they were found.

    Args:
        policy: a name that `make_policy` takes; an SB3 model or any object with `predict`; a
            function of one observation or of a batch; an object with `action_probabilities`; or a
            torch module that gives a score for each action, which is run in eval mode. If it has
            a `reset()`, or is a method of an object that has, that is called before each episode.
        env: a Gymnasium env or vector env or an SB3 `VecEnv`, with any wrappers; a `Problem`; a
            scenario's name or file; or the id of a task, which is scored as the suite scores it.
        method: "auto" is exact where it can be, and otherwise plays episodes. "exact" allows four
            times the work, and refuses past that. "simulate" always plays episodes. "step" plays
            them on the env itself, even if its wrappers are known to be harmless.
        episodes: how many to play, where the cost is not exact. The default is 1,000, or for a
            task's id the suite's number. An average that settles slowly takes fewer, longer ones.
        seed: gives every policy the same demand. It also decides what a policy draws from the
            process's random generators or the action space, but not from a generator of its own.
        deterministic: is passed to a model's `predict`. B and TB round at random regardless.
        memory: True if the policy remembers earlier periods, so that the env is stepped. False if
            it does not, so that its `reset` is not needed. By default a trial shows which.
        vec_normalize: the `VecNormalize` that a model was trained under, or its saved file, if
            the env does not have it.

    Returns:
        The cost, its standard error, the method that was used, and the cost's components. The cost
        is the discounted total of an episode. In a continuing task with `discount=1` it is per
        period, with or without a time limit.

    Raises:
        NotApplicable: if `method="exact"` does not apply, a named policy does not, or a long-run
            average does not settle.
        PerishError: if the policy does not fit the env, gives an invalid action, or has lost its
            normaliser. An exception from the policy's own code is raised as it was.

    Examples:
        >>> import gymnasium as gym
        >>> from perish_baselines import evaluate
        >>> def order_up_to_2(observation):
        ...     return max(2 - observation[0] - observation[1], 0)
        >>> score = evaluate(order_up_to_2, gym.make("perish_env:Perishable-v0", horizon=7))
        >>> round(score.cost, 1), score.method
        (2052.1, 'exact')
        >>> evaluate(order_up_to_2, gym.make("Perishable-v0", max_episode_steps=7)).method
        'simulated'
    """
    episodes = default_episodes(env) if episodes is None else episodes
    settings = Settings(method, episodes, seed, deterministic, memory, vec_normalize).checked()
    agent, env = as_evaluated(policy, env)
    return score(agent, env, settings).evaluation


def as_evaluated(policy: PolicyLike, env: EnvLike) -> tuple[object, EnvLike]:
    """The policy itself, and the env that it plays. For a task's id, both are as in the suite."""
    if (task := task_with_id(env)) is not None:
        if reads_whole_state(policy):
            env = model_of(env)
        else:
            policy, reference = task_scorer(task.id).agent_and_reference(policy)
            env = reference.env
    return load_policy(policy, env), env


def optimality_gap(
    policy: PolicyLike,
    env: EnvLike,
    *,
    method: Method = "auto",
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    memory: bool | None = None,
    vec_normalize: object = None,
) -> Gap:
    """How far a policy's cost is above the optimum, in percent, and where it loses.

    The gap is exact where `evaluate` is. Otherwise it is a sum of regrets, V*(s) - Q*(s, a), over
    the true states that the policy visits. Demand's own noise drops out of that sum, so it is many
    times sharper than a difference of two mean costs. Where a wrapper cuts the episode short or
    starts it elsewhere, it is a difference on the same demand. So it is where the optimum is out of
    reach, or the env has other dynamics or costs than its problem; the gap is then to TB.

    A task's id, given as a string, gets the suite's gap. The env that `gym.make` gives for that id
    may have a time limit, and the `note` of its gap says so.

    Args:
        policy, env, method, episodes, seed, deterministic, memory, vec_normalize: as for
            `evaluate`.

    Returns:
        The gap, with its standard error, its method and the policy that it is measured from.

    Raises:
        PerishError: as `evaluate` does.

    Examples:
        >>> from perish_baselines import optimality_gap
        >>> gap = optimality_gap("tb", "markov")
        >>> round(gap.percent, 2), gap.stderr, gap.method, gap.reference
        (1.04, 0.0, 'exact', 'opt')
    """
    episodes = default_episodes(env) if episodes is None else episodes
    settings = Settings(method, episodes, seed, deterministic, memory, vec_normalize).checked()
    if (task := task_with_id(env)) is not None:
        return task_scorer(task.id, settings).gap(policy, always_explain=True)
    agent = load_policy(policy, env)
    return Reference(env, settings, MAX_BYTES).gap(agent)
