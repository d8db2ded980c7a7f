"""`ptlearn evaluate against=`."""

import json

import pandas as pd
import pytest

import ptlearn
from benchmarks.cohorts import Study
from ptlearn.envs import Toy

TABLE = ["env=table", "env.path=log.csv", "env.subject=id", "env.time=t", "env.state=[s1,s2]", "env.action=a"]
GUIDELINE = "import numpy as np\ndef advise(states):\n    return np.eye(2)[1 * (states[:, 0] < 0)]\n"


@pytest.fixture
def compare(cli, tmp_path):
    data = Toy().log(20, 16, seed=1)
    columns = {"id": data.subjects, "t": range(len(data)), "a": data.actions, "r": data.rewards}
    pd.DataFrame(data.states, columns=data.state_names).assign(**columns).to_csv(tmp_path / "log.csv")
    ptlearn.PTLearning().fit(Toy().log(25, 24)).save(tmp_path / "p.safetensors")
    (tmp_path / "guideline.py").write_text(GUIDELINE)

    def run(against, env=(*TABLE, "env.reward=r")):
        printed = cli("evaluate", "policy=p.safetensors", *env, f"against={against}", "hydra.run.dir=run")
        return json.loads((tmp_path / "run/metrics.json").read_text()) | {"printed": printed}

    return run


@pytest.mark.slow
def test_a_constant_a_function_and_a_saved_policy(compare, tmp_path):
    policy = ptlearn.load(tmp_path / "p.safetensors")
    data = ptlearn.read_table(tmp_path / "log.csv", "id", "t", ["s1", "s2"], "a", "r")
    metrics = compare("always:1")
    expected = ptlearn.evaluate(policy, data, against=lambda states: [[0, 1]] * len(states))
    assert metrics["against"]["gain"] == pytest.approx(expected._asdict())
    assert metrics["gain"] == pytest.approx(ptlearn.evaluate(policy, data, against="logged")._asdict())
    printed = metrics["printed"]
    assert f"Gain over always:1: {expected}" in printed and "Gain over the logged care: " in printed
    assert compare("guideline.py:advise")["against"]["gain"]["lower"] > 0
    assert compare("p.safetensors")["against"]["gain"]["upper"] == pytest.approx(0, abs=1e-9)
    assert compare("always:0", ["env=toy", "rollouts=100"])["against"]["gain"]["lower"] > 0


@pytest.mark.slow
def test_mistakes_are_named(compare):
    for against, message in {
        "always:2": "no such action",
        "guideline.py": "guideline.py:advise",
        "guideline.py:advice": "Did you mean 'advise'",
        "missing.py:advise": "cannot import",
        "[always:0,always:1]": "one policy at a time",
        "missing.safetensors": "is no saved policy",
    }.items():
        with pytest.raises(SystemExit, match=message):
            compare(against)


def test_a_survival_policy_is_scored_by_its_risk_and_warns_of_a_regime_that_nobody_followed(cli, tmp_path):
    Study(60, months=12, care="visits").table(0).to_csv(tmp_path / "visits.csv", index=False)
    env = "env=survival env.path=visits.csv env.subject=id env.time=month env.state=[x] env.action=drug"
    env = f"{env} env.event=event env.end=end env.until=12 env.every=1".split()
    cli("train", *env, "assess=false", "report=false", "hydra.run.dir=run")
    printed = cli("evaluate", "policy=run/policy.safetensors", "against=always:1", *env)
    assert "Risk of event by 12 under the logged care" in printed
    assert "Warning (poor_overlap)" in printed
