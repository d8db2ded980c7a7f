"""When a freer candidate counts as good as the best."""

import numpy as np

from ptlearn.selection.scoring import Score


def test_noise_in_the_value_makes_a_tie_and_a_rare_disaster_does_not():
    nothing, one_bad_run = np.zeros(40), np.append(np.zeros(39), 200)
    luck = np.tile([-20.0, 20.0], 20)
    top = Score(nothing, nothing)
    assert Score(luck - 1, nothing).ties_with(top, 1)
    charged = Score(nothing + 1, one_bad_run)
    assert not top.exceeds(charged, 1)
    assert not charged.ties_with(top, 1)
