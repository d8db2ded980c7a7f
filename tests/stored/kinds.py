"""A small policy of each kind that a file can hold, fitted on made-up data, and what is asked of each."""

import numpy as np
import pandas as pd

import ptlearn

ROLES = {"subject": "id", "time": "visit", "state": ["bg"], "action": "drug", "reward": "gain"}
BG = {"bg": [110, 150, 190, 900]}


def trial():
    """Randomised, so that no policy needs a forest. Subjects differ in their response, and a dose's effect lingers."""
    rng = np.random.default_rng(0)
    subject, visit = np.divmod(np.arange(300), 15)
    bg, drug, dose = rng.normal(150, 30, 300).round(), rng.integers(2, size=300), rng.uniform(0, 4, 300).round(1)
    gain = drug * (bg - 150) / 15 + rng.normal(0, 0.3, 300)
    rows = {"id": subject, "visit": visit, "bg": bg, "drug": drug, "dose": dose, "gain": gain, "end": visit == 14}
    rows["fit"] = -((dose - (bg - 90) / 30) ** 2) + rng.normal(0, 0.3, 300)
    rows["lasting"] = gain - 3 * np.roll(drug, 1) * (visit > 0) + 4 * drug * rng.normal(size=20)[subject]
    rows["stocked"] = (drug == 1) | (rng.random(300) < 0.7)
    rows["diet"] = rng.choice(["usual", "strict"], 300)
    return pd.DataFrame(rows)


def glucose_log(**options):
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=4 * 96, freq="15min")
    level = 150 + 50 * np.sin(np.arange(len(times)) / 5) + rng.normal(0, 5, len(times))
    meals = pd.DataFrame({"time": times[28::20], "carbs": rng.integers(20, 80, 18)})
    boluses = pd.DataFrame({"time": meals["time"], "units": (meals["carbs"] / 10).round()})
    return ptlearn.read_cgm(
        pd.DataFrame({"time": times, "glucose": level.round()}), boluses, meals, sensitivity=40, **options
    )


def fitted_kinds():
    """Each kind's policy, and the states to ask it about."""
    frame = trial()

    def fit(rows=frame, learner=None, **options):
        return (learner or ptlearn.PTLearning()).fit(ptlearn.read_table(rows, **ROLES | options))

    marked = frame.assign(bg=[f"{each / 18:.1f} mmol/L" for each in frame["bg"]])
    wide = pd.concat([frame[::2].reset_index(), frame[1::2].reset_index().add_suffix("2")], axis=1)
    stages = ptlearn.read_stages(wide, state=[["bg"], ["bg2"]], action=["drug", "drug2"], reward=["gain", "gain2"])
    log, planned = glucose_log(), glucose_log(adjust=True)
    visits = frame.assign(died=frame["id"] % 3 == 0, last=np.where(frame["id"] % 3 == 0, 9.5, 15))
    survival = ptlearn.read_survival(visits, "id", "visit", ["bg"], "drug", event="died", end="last", until=12, every=3)
    blanks = frame.assign(bg=frame["bg"].mask((frame["visit"] == 0) & (frame["id"] < 5)))
    return {
        "continuous": (fit(action="dose", reward="fit", continuous=True), BG),
        "binned": (fit(action="dose", reward="fit", bins=3), BG),
        "memory": (fit(learner=ptlearn.PTLearning(memory=True), reward="lasting"), BG),
        "total": (fit(learner=ptlearn.PTLearning(gamma=1), terminal="end"), BG),
        "average": (fit(learner=ptlearn.PTLearning(gamma="average")), BG),
        "available": (fit(available={1: "stocked"}), BG | {"stocked": [1, 1, 0, 1]}),
        "joint": (fit(action=["drug", "diet"]), BG),
        "stages": (ptlearn.PTLearning(gamma=1).fit(stages), BG | {"bg2": [190, 110, 110, 150], "stage": [1, 2, 1, 2]}),
        "rule": (fit().simplify(ptlearn.read_table(frame, **ROLES), depth=2), BG),
        "replayed": (
            ptlearn.PTLearning(q="linear").fit(log),
            dict(zip(log.state_names, log.states[::24].T.tolist(), strict=True)),
        ),
        "adjusting": (
            ptlearn.PTLearning().fit(planned),
            dict(zip(planned.state_names, planned.states[5::10].T.tolist(), strict=True)),
        ),
        "survival": (ptlearn.PTLearning(gamma=1).fit(survival), BG | {"visit": [0, 1, 6, 9]}),
        "indicator": (fit(blanks, fill="indicator"), {"bg": [110, None, 190, 900]}),
        "units": (fit(marked), {"bg": ["6.1 mmol/L", "150 mg/dL", "190 mg/dL", "11"]}),
    }


def answers(policy, states):
    """A policy with memory is asked after three steps in each state, in which it followed its own advice."""
    states = pd.DataFrame(states)
    past = policy.first_past(len(states))
    for _ in range(3 * bool(len(policy.memory))):
        past = policy.remember(past, states, policy.recommend(states, past=past), np.arange(len(states)))
    questions = ["probabilities", "value", "outside", *["dose", "dose_range"] * (policy.action_amounts is not None)]
    found = {question: getattr(policy, question)(states, past=past).tolist() for question in questions}
    found |= {"rule": str(policy)} if "rule" in policy.details else {}
    return found | {"dose_cuts": policy.dose_cuts, "warnings": [each.kind for each in policy.warnings]}
