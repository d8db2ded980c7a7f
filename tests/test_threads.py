"""Work in threads gives what it gives alone, and leaves what the threads share as it was."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
import torch

from ptlearn import PTLearning, write_report
from ptlearn.envs import Toy
from ptlearn.learners.solvers import Adam

pytestmark = pytest.mark.slow


def test_fits_of_networks():
    data = Toy().log(subjects=25, steps=12)

    def fitted(seed):
        return PTLearning(q="mlp", solver=Adam(max_steps=3), seed=seed).fit(data).q_values(data.states)

    serial, before = [fitted(seed) for seed in range(3)], torch.get_rng_state()
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(fitted, range(3))), serial)
    assert torch.equal(torch.get_rng_state(), before)


def test_reports(tmp_path):
    data = Toy().log(subjects=25, steps=12)
    policy = PTLearning().fit(data)

    def page(name):
        write_report(path=tmp_path / f"{name}.html", policy=policy, data=data)
        return (tmp_path / f"{name}.html").read_text(encoding="utf-8")

    settings, generator = matplotlib.rcParams.copy(), torch.get_rng_state()
    serial = page("alone")
    with ThreadPoolExecutor(3) as pool:
        assert [each == serial for each in pool.map(page, "abc")] == [True] * 3
    assert [key for key in settings if key != "backend" and matplotlib.rcParams[key] != settings[key]] == []
    assert torch.equal(torch.get_rng_state(), generator)
