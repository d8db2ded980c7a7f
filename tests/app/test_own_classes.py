"""A user's own classes on the command line, and what TensorBoard shows of a network's training."""

import json
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

SMALL = ["env.subjects=10", "env.steps=8", "report=false", "rollouts=10", "hydra.run.dir=run"]
QUICK = ["solver.max_steps=2", "solver.updates=3"]
OWN = """
import pathlib
import ptlearn

def seen(name):
    pathlib.Path(name).touch()

class Head(ptlearn.nn.SoftmaxHead):
    def forward(self, *arguments):
        seen("head")
        return super().forward(*arguments)

class Kernel(ptlearn.nn.GaussianKernel):
    def forward(self, *arguments):
        seen(f"kernel{self.bandwidth}")
        return super().forward(*arguments)

class Loss(ptlearn.nn.KernelLoss):
    def forward(self, *arguments):
        seen(f"loss_{self.pairs}")
        return super().forward(*arguments)

class Method(ptlearn.CQL):
    def loss(self, *arguments):
        seen(f"method{self.alpha}")
        return super().loss(*arguments)

class Ward(ptlearn.envs.Toy):
    def __init__(self, beds=1):
        seen(f"ward{beds}")
"""


@pytest.mark.parametrize(
    ("settings", "seen"),
    [
        (
            "env=toy q=mlp head=own.py:Head kernel=own.py:Kernel kernel_options.bandwidth=2 loss=own.py:Loss "
            "solver.pairs=across",
            ["head", "kernel2", "loss_across"],
        ),
        ("env=own.py:Ward env.beds=3 learner=own.py:Method learner.alpha=2", ["ward3", "method2"]),
        ("env=toy q=mlp +head._target_=own.Head ++kernel={_target_:own.Kernel,bandwidth:3}", ["head", "kernel3"]),
        ("env=toy env._target_=own.Ward learner._target_=own.Method +learner.alpha=4", ["ward1", "method4"]),
    ],
)
def test_each_part_can_be_a_users_own(cli, settings, seen):
    Path("own.py").write_text(OWN)
    cli("train", *settings.split(), *SMALL, *QUICK)
    assert [name for name in seen if not Path(name).exists()] == []
    head = ["head=own.py:Head"] * ("head" in seen)
    assert "Utility" in cli("evaluate", "policy=run/policy.safetensors", "env=toy", "rollouts=10", *head)


@pytest.mark.parametrize(
    ("key", "name"), [("solver.rounds=2", "newton"), ("solver.max_steps=3", "newton"), ("solver.updates=1", "adam")]
)
def test_a_solvers_key_needs_no_solver_before_it(cli, key, name):
    cli("train", "env=toy", "q=linear", key, *SMALL, *["solver.max_steps=1"] * (name == "adam"))
    solver = json.loads(Path("run/metrics.json").read_text())["solver"]
    assert solver["name"] == name and str(solver[key[7:].partition("=")[0]]) == key[-1]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("solver.learning_rat=1", "learning_rate"),
        ("learner=own.py:Head", "must be a subclass"),
        ("kernel=mixture", "missing a required argument: 'bandwidths'"),
        ("kernel_options.bandwidth=2", "names none"),
    ],
)
def test_a_mistake_is_named(cli, setting, message):
    Path("own.py").write_text(OWN)
    with pytest.raises(SystemExit, match=message):
        cli("train", "env=toy", "q=mlp", setting, *SMALL)


def test_tensorboard_shows_the_whole_of_training(cli):
    printed = cli("train", "env=toy", "preset=neural", *SMALL, *QUICK)
    events = EventAccumulator("run").Reload()
    terms = [
        "loss",
        "held_out_loss",
        "gate_penalty",
        "activation_penalty",
        "gradient_norm",
        "learning_rate",
        "u_statistic",
    ]
    assert {*(f"train/{name}" for name in terms), "rollout/utility", "final/bare_utility"} <= set(
        events.Tags()["scalars"]
    )
    assert set(events.Tags()["histograms"]) == {"policy/q", "policy/psi", "policy/support_size"}
    stored = events.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    settings = parse_session_start_info_plugin_data(stored).hparams
    assert (
        settings["solver.minibatch"].string_value == "trajectories" and settings["q_options.members"].number_value == 4
    )
    assert "Without its guards" in printed
