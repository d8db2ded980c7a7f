"""Cells that look alike and are not: repeated events, columns that share a place, and long ids."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from ptlearn import read_stages, read_table
from ptlearn.frames.stages import at_own_stage
from ptlearn.frames.table import frame_as_table

STAGES = [["x"]] * 3, ["a1", "a2", "a3"], ["y1", "y2", "y3"]


def deaths(stop_treating):
    """Of 40 subjects, 10 die at each stage."""
    death = np.arange(40) % 4 + 1
    frame = pd.DataFrame({"x": np.arange(40.0)})
    for k in (1, 2, 3):
        frame[f"a{k}"] = np.where((death < k) & stop_treating, np.nan, np.arange(40) // 4 % 2)
        frame[f"y{k}"] = 1 * (death <= k)
    return frame


@pytest.mark.parametrize("options", [{}, {"fill": "forward"}, {"terminal": STAGES[2]}])
def test_an_event_that_is_carried_forward_counts_once(options):
    data = read_stages(deaths(True), *STAGES, also=[STAGES[2]], **options)
    assert data.rewards.sum() == 30 and data.terminals[data.rewards == 1].all()
    assert [np.nansum(each) for each in data.also.values()] == [30]


def test_an_event_that_is_repeated_beside_decisions_is_warned_of():
    def warned(data):
        return "repeated_outcome" in [code for code, _ in data.account.warnings]

    wide = deaths(False)
    assert warned(read_stages(wide, *STAGES))
    assert warned(read_table(pd.wide_to_long(wide, ["a", "y"], "x", "t"), "x", "t", ["t"], "a", "y"))
    wide.loc[0, "y3"] = 0
    assert not warned(read_stages(wide, *STAGES))


@pytest.mark.parametrize(
    ("columns", "fills"),
    [
        ("o11 o12 o21 o22", False),
        ("age sex dose weight", False),
        ("pain_score z1 pain_pills z2", False),
        ("bmi0 sbp0 bmi4 sbp4", True),
        ("x1_0 x2_0 x1_4 x2_4", True),
        ("bmi_baseline z1 bmi_week4 z2", True),
    ],
)
def test_a_blank_is_filled_only_from_its_own_variable(columns, fills):
    names = columns.split()
    frame = pd.DataFrame([[1, 2, np.nan, 4], [5, 6, 7, 8]], columns=names).assign(A=[0, 1], B=[1, 0], y=[1, 2])
    data = read_stages(frame, [names[:2], names[2:]], ["A", "B"], "y", fill="forward")
    assert data.states[data.states[:, 2] == 2, 0].tolist() == [1] * fills + [7]
    asked = at_own_stage(frame_as_table(frame.assign(stage=2)), np.ones(2, int), data.conventions, data.state_names)
    assert asked.column(data.state_names[0]).fillna(0).tolist() == [fills, 7]


@pytest.mark.parametrize("form", ["arrow", "polars", "parquet", "feather"])
@pytest.mark.parametrize(("first", "kind"), [(10**17, pa.int64()), (2**63, pa.uint64())])
def test_long_ids_stay_distinct_beside_a_null(form, first, kind, tmp_path):
    ids = pa.array([first + k // 3 for k in range(18)] + [None], kind)
    steps = np.arange(19)
    source = table = pa.table({"id": ids, "t": steps, "x": steps, "a": steps % 2, "r": steps % 5})
    if form == "polars":
        source = pl.from_arrow(table)
    elif form != "arrow":
        source = tmp_path / f"visits.{form}"
        (parquet.write_table if form == "parquet" else feather.write_feather)(table, source)
    assert read_table(source, "id", "t", ["x"], "a", "r").n_subjects == 6
