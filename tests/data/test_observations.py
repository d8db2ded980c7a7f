import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple

from ptlearn import DataError
from ptlearn.data.observations import ObservationColumns

NAMED = [
    (Box(0, 1, (2, 2)), "s1 s2 s3 s4"),
    (Box(0, 1, ()), "s1"),
    (MultiBinary([1, 2]), "s1 s2"),
    (Discrete(3, start=-1), "s1=-1 s1=0 s1=1"),
    (MultiDiscrete([[2], [3]], start=[[5], [0]]), "s1=5 s1=6 s2=0 s2=1 s2=2"),
    (Tuple([Discrete(2), Box(0, 1, (2,)), Tuple([MultiBinary(1)])]), "s1=0 s1=1 s2.1 s2.2 s3.1"),
    (Dict([("z", Box(0, 1)), ("a", Dict(door=Discrete(2, start=1)))]), "z a.door=1 a.door=2"),
    (Dict([("x_y", Box(0, 1)), ("X Y", Box(0, 1))]), "x_y#2 X Y"),
    (Dict({"a": Box(0, 1, (2,)), "a.1": Box(0, 1), "b": Discrete(1), "b=0": Box(0, 1)}), "a.1 a.2 a.1#2 b=0 b:0"),
]


@pytest.mark.parametrize(("space", "names"), NAMED)
def test_columns_are_gymnasiums_under_distinct_names(space, names):
    space.seed(0)
    observations = [space.sample() for _ in range(20)]
    columns = ObservationColumns(space)
    assert " ".join(columns.names) == names
    np.testing.assert_array_equal(columns.of_each(observations), [spaces.flatten(space, x) for x in observations])


def test_a_box_keeps_more_digits_than_its_type():
    assert ObservationColumns(Box(0, 1, dtype=np.float32)).of_each([[0.1]]).tolist() == [[0.1]]


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (Dict(mission=spaces.Text(5)), r"observation\['mission'\], a Text space"),
        (Tuple([Discrete(2), spaces.Sequence(Discrete(2))]), r"observation\[1\], a Sequence space: its length varies"),
        (spaces.Graph(Discrete(2), None), "nodes and edges vary"),
        (spaces.OneOf([Discrete(2), Box(0, 1)]), "meaning would change"),
        (spaces.Space(), "kind is unknown"),
        (Dict(), "holds no variable"),
        (Discrete(10**12), "1,000,000,000,000 state columns"),
    ],
)
def test_spaces_that_are_refused(space, message):
    with pytest.raises(DataError, match=message):
        ObservationColumns(space)


@pytest.mark.parametrize(
    ("space", "observation", "message"),
    [
        (Discrete(3, start=1), 0, "value 0 of observation is outside"),
        (Discrete(3), 1.5, "outside"),
        (Discrete(3), np.nan, "outside"),
        (MultiDiscrete([2, 2]), [2, 0], "outside"),
        (Box(0, 1, (2,)), [1, 2, 3], "shape"),
        (Dict(a=Discrete(2)), {"b": 1}, "missing"),
    ],
)
def test_observations_that_are_refused(space, observation, message):
    with pytest.raises(DataError, match=message):
        ObservationColumns(space).of_each([observation])
