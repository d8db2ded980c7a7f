"""Each pair of features goes through fit, save, load, advice, `simplify` and `assess`, and keeps its limits."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ptlearn

FEATURES = {
    "doses": ["labels", "binned", "continuous"],
    "source": ["table", "stages", "survival", "replay", "adjust"],
    "memory": [False, True],
    "availability": [False, True],
    "gamma": [0.9, 1, "average"],
    "minimise": [False, True],
    "drop_out": [False, True],
    "care": ["random", "habit"],
    "learner": ["blocks", "linear", "mlp", "bare", "vlearning", "greedy_gq", "cql", "fitted_q", "held"],
}
LEARNERS = {
    "blocks": ptlearn.PTLearning,
    "linear": lambda **shared: ptlearn.PTLearning(q="linear", **shared),
    "mlp": lambda **shared: ptlearn.PTLearning(q="mlp", solver=ptlearn.solvers.Adam(max_steps=2, updates=10), **shared),
    "cql": lambda **shared: ptlearn.CQL(q="plain_mlp", solver=ptlearn.solvers.Adam(max_steps=1), **shared),
    "fitted_q": lambda **shared: ptlearn.FittedQ(trees=3, iterations=2, **shared),
    "held": lambda **shared: ptlearn.VLearning(basis="linear", fallback=True, **shared),
    "bare": lambda **shared: ptlearn.PTLearning(fallback=False, **shared),
    "vlearning": lambda **shared: ptlearn.VLearning(basis="linear", **shared),
    "greedy_gq": lambda **shared: ptlearn.GreedyGQ(basis="linear", **shared),
}


def is_defined(case):
    """A trial of stages ends. A glucose log goes on, has doses, and has neither a column of choice nor an outcome."""
    if case["drop_out"] and case["source"] not in ("table", "survival"):
        return False
    if case["source"] in ("replay", "adjust"):
        return case["gamma"] != 1 and case["doses"] != "labels" and not (case["availability"] or case["minimise"])
    return case["source"] == "table" or case["gamma"] != "average"


def pairs_in(case):
    return set(combinations(case.items(), 2))


def covering():
    """Few cases, chosen greedily, that hold every pair of values that is defined."""
    cases = [dict(zip(FEATURES, values, strict=True)) for values in product(*FEATURES.values())]
    cases = [cases[k] for k in np.random.default_rng(0).permutation(len(cases)) if is_defined(cases[k])]
    wanted = set().union(*map(pairs_in, cases))
    while wanted:
        best = max(cases, key=lambda case: len(pairs_in(case) & wanted))
        wanted -= pairs_in(best)
        yield pytest.param(best, id="-".join(map(str, best.values())))


def study(case, subjects=60, visits=4):
    """Large subjects, or in a trial of stages the later visits, get doses a hundred times the others'."""
    rng = np.random.default_rng(0)
    subject, visit = np.divmod(np.arange(subjects * visits), visits)
    large = visit >= 2 if case["source"] == "stages" else subject % 2 == 1
    x, share = rng.uniform(size=(2, len(subject)))
    if case["care"] == "habit":  # which calls for a choice among candidates
        share = 0.6 * x + 0.4 * share
    ok = rng.random(len(subject)) < (0.8 if case["availability"] else 1)
    dose = ((1 + 9 * share) * np.where(large, 100, 1)).round(1) * ok
    gain = -4 * (share * ok - x) ** 2 - np.roll(share * ok, 1) * (visit > 0) + rng.normal(0, 0.2, len(x))
    if case["doses"] == "labels":
        dose = np.where(ok, np.array(["none", "some", "much"])[(3 * share).astype(int)], "none")
    columns = {"id": subject, "visit": visit, "x": x, "large": 1 * large, "ok": 1 * ok, "dose": dose}
    return pd.DataFrame(columns | {"outcome": -gain if case["minimise"] else gain, "end": visit == visits - 1})


def read(case):
    if case["source"] in ("replay", "adjust"):
        rng = np.random.default_rng(0)
        times = pd.date_range("2024-01-01", periods=4 * 24, freq="h")
        meals = pd.DataFrame({"time": times[7::5], "carbs": rng.integers(20, 80, 18)})
        glucose = pd.DataFrame({"time": times, "glucose": 130 + 70 * np.sin(np.arange(len(times)))})
        boluses = pd.DataFrame({"time": meals["time"], "units": meals["carbs"] / 10})
        options = {"continuous": case["doses"] == "continuous", "adjust": case["source"] == "adjust"}
        return ptlearn.read_cgm(glucose, boluses, meals, sensitivity=40, **options)
    frame = study(case)
    options = {"binned": {"bins": 6}, "continuous": {"continuous": True}}.get(case["doses"], {})
    options["minimise"] = case["minimise"]
    if case["source"] != "stages":
        options |= {"available": "ok"} if case["availability"] else {}
    if case["source"] == "survival":
        options["goal"] = "risk" if options.pop("minimise") else "time"
        died = frame["id"] % 3 == 0
        frame = frame.assign(died=died, last=np.where(died | (case["drop_out"] & (frame["id"] % 5 == 1)), 2.5, 4))
        options |= {"event": "died", "end": "last", "until": 4, "every": 1}
        return ptlearn.read_survival(frame, "id", "visit", ["x", "large"], "dose", **options)
    if case["source"] == "table":
        if case["drop_out"]:
            frame = frame.assign(lost=frame["end"] & (frame["id"] % 5 == 1), family=frame["id"] // 2)
            options |= {"censored": "lost", "cluster": "family", "also": ["x"], "after_terminal": 0.5}
        options |= {"terminal": "end"} if case["gamma"] == 1 else {}
        return ptlearn.read_table(frame, "id", "visit", ["x", "large"], "dose", "outcome", **options)
    wide = frame.pivot(index="id", columns="visit")
    wide.columns = [f"{name}{visit}" for name, visit in wide.columns]
    x, doses, outcomes, ok = ([f"{name}{visit}" for visit in range(4)] for name in ("x", "dose", "outcome", "ok"))
    options |= {"available": ok} if case["availability"] else {}
    return ptlearn.read_stages(wide, [[each] for each in x], doses, outcomes, **options)


def check_limits(policy, data, case):
    asked = {"states": data.states, "available": data.available, "past": policy.first_past(len(data))}
    chances = policy.probabilities(**asked, epsilon=0.01)
    np.testing.assert_allclose(chances.sum(1), 1)
    assert data.available is None or not chances[~data.available].any()
    if case["doses"] == "labels":
        return
    amounts = np.column_stack([policy.dose(**asked), policy.dose_range(**asked)])
    if case["source"] == "adjust":
        low = data.states[:, 0] <= 80
        assert low.any() and (amounts[low] <= data.amounts[low, None]).all()
        return
    if case["doses"] == "continuous":
        amounts = np.column_stack([amounts, policy.sample(**asked, seed=0, epsilon=0.01)])
    if case["source"] == "replay":
        low = data.states[:, 0] <= 80
        assert low.any() and not amounts[low].any() and not chances[low, 1:].any()
        return
    column = data.states[:, data.state_names.index("stage" if case["source"] == "stages" else "large")]
    large = column >= (3 if case["source"] == "stages" else 1)
    scaled = amounts / np.where(large, 100, 1)[:, None]
    forced = data.amounts == 0
    assert not amounts[forced].any()
    assert scaled[~forced].min() >= 1 and scaled[~forced].max() <= 10


@pytest.mark.slow
@pytest.mark.parametrize("case", list(covering()))
def test_features_work_together(case, tmp_path):
    data = read(case)
    learner = LEARNERS[case["learner"]](gamma=case["gamma"], memory=case["memory"])
    policy = learner.fit(data)
    for each in (policy, policy.bare(), *([] if policy.actor.clones else [policy.simplify(data, 2)])):
        each.save(tmp_path / "policy.safetensors")
        loaded = ptlearn.load(tmp_path / "policy.safetensors")
        asked = {"states": data.states, "available": data.available, "past": each.first_past(len(data))}
        assert_array_equal(loaded.probabilities(**asked), each.probabilities(**asked))
        assert "rule" not in each.details or str(loaded) == str(each)
        check_limits(loaded, data, case)
    assert np.isfinite(ptlearn.assess(learner, data, folds=2).gain.value)
