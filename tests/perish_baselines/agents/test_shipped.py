import numpy as np
import pytest

from perish_baselines import evaluate, make_policy, solve
from perish_baselines.agents.store import SHIPPED


@pytest.mark.parametrize("scenario", ["platelets", "platelets-2500", "platelets-5000", "markov"])
def test_a_shipped_agent_is_within_a_thousandth_of_the_optimum(scenario):
    assert 1 <= evaluate("learned", scenario, method="exact").cost / solve(scenario).cost < 1.001


def test_the_hospital_agent_beats_tb_and_base_stock():
    learned = evaluate("learned", "hospital")
    for rival in ("tb", "base-stock"):
        assert learned.difference(evaluate(rival, "hospital")).high < 0


@pytest.mark.parametrize(("scenario", "published"), [("cvr1-f1", 5.888), ("cvr2-f0", 123.40)])
def test_the_dynaplex_agents_match_the_simulated_figures_of_temizoz_et_al(scenario, published):
    assert evaluate("learned", f"dynaplex/m5-l2-{scenario}").cost == pytest.approx(
        published, rel=0.005
    )


def test_shipped_agents_are_small():
    sizes = [path.stat().st_size for path in SHIPPED.glob("*.npz")]
    assert (len(sizes), max(sizes) < 200_000) == (11, True)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes((SHIPPED / "platelets.npz").read_bytes()[:5000])
    np.savez(tmp_path / "pickled.npz", description=np.array({"format": 1}))
    np.savez(tmp_path / "newer.npz", description=np.array('{"format": 99}'))
    for name, message in (("cut", "damaged"), ("pickled", "damaged"), ("newer", "upgrade")):
        with pytest.raises(ValueError, match=message):
            make_policy(tmp_path / f"{name}.npz", "platelets")
