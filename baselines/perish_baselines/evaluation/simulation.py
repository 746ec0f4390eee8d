"""Simulation with the transition kernel itself, which plays many episodes at once."""

from collections.abc import Iterator

from perish_baselines.core import ROUNDING, generator
from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.episodes import Draw, Episodes, blank_episodes, periods_to_draw
from perish_baselines.reporting import task
from perish_env.model import Model
from perish_env.model.arrays import Floats
from perish_env.single.layout import State


def simulated_episodes(
    actor: Actor, problem: Model, time_limit: int | None, draw: Draw
) -> Iterator[Episodes]:
    """Play whole episodes side by side. The actor must be `batched`."""
    periods = periods_to_draw(problem, time_limit, draw.stretch)
    length = min(periods, time_limit or periods)
    rounding = generator(draw.seed, ROUNDING)
    layout = problem.layout

    def rule(state: State) -> Floats:
        return actor.orders(layout.observe(state), rounding)

    periods_played = 0
    with task("Simulating") as report:
        for group in blank_episodes(problem, draw, periods):
            actor.begin()
            group.lengths[:] = length
            group.ended[:] = length == time_limit
            for period, flows in zip(range(length), group.paths.play(problem, rule)):
                group.flows[:, period] = actor.last_flows = flows
                periods_played += group.paths.episodes
                report(periods_played / (draw.episodes * length))
            yield group
