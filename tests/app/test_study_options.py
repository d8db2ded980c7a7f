"""The options for outcomes, on the command line and as `ptlearn evaluate` takes them from a policy."""

import json

import pytest

import ptlearn
from tests.readers.test_endings import stays

TABLE = ["env=table", "env.subject=id", "env.time=t", "env.state=[x]", "env.action=a", "env.reward=pain"]
STAGES = ["env=stages", "env.state=[[x0],[x1]]", "env.action=[a0,a1]", "env.reward=[pain0,pain1]"]
SHARED = ["env.after_terminal=9", "env.cluster=site", "env.fill=indicator", "env.minimise=true"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("roles", "options"),
    [
        (TABLE, ["env.terminal=died", "env.censored=lost", "env.also=[z]"]),
        (TABLE, ["env.terminal=died", "env.censored=false"]),
        (STAGES, ["env.censored=[lost0,lost1]", "env.also=[[z0,z1],r1]"]),
    ],
)
def test_evaluate_reads_a_table_as_train_did(cli, tmp_path, roles, options):
    frame = stays(0, subjects=100, steps=2 if roles is STAGES else 4, loss=0.1)
    frame["x"] = frame.x.mask((frame.t == 0) & (frame.id % 5 == 0))
    if roles is STAGES:
        wide = frame.pivot(index="id", columns="t")
        frame = wide.set_axis([f"{name}{t}" for name, t in wide.columns], axis=1).reset_index()
    frame.assign(site=frame.id // 2).to_csv("study.csv", index=False)
    roles = [*roles, "env.path=study.csv"]
    cli("train", *roles, *SHARED, *options, "assess=false", "report=false", "hydra.run.dir=fit")
    assert ptlearn.load("fit/policy.safetensors").conventions.after_terminal == 9
    cli("evaluate", *roles, "policy=fit/policy.safetensors", "hydra.run.dir=judged")
    fitted, judged = (json.loads((tmp_path / run / "metrics.json").read_text())["data"] for run in ("fit", "judged"))
    assert fitted == judged and bool(judged["censored"]) == ("env.censored=false" not in options)
    assert "50 independent clusters" in " ".join(judged["assumed"])
