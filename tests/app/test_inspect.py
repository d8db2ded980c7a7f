"""`ptlearn inspect` guesses the roles, owns up to its doubts, and prints a command that runs as pasted."""

import json
import shlex
import subprocess
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from benchmarks.downloads import BORN, NAME, SERIAL, WRITERS, make_log
from ptlearn.app import overrides
from ptlearn.app.inspect.quoting import for_hydra, for_shell
from ptlearn.app.settings import load_data
from tests.readers.test_ohio import DUAL, write_patient

STORED = Path(__file__).parent.parent / "stored" / "v1"
RNG = np.random.default_rng(0)
N = 72
STUDY = pd.DataFrame(
    {
        "id": np.arange(N) // 6,
        "visit": np.arange(N) % 6,
        "bg": RNG.normal(150, 20, N).round(1),
        "dose": RNG.integers(0, 2, N),
        "outcome": RNG.normal(size=N).round(2),
    }
)
ROLES = {"subject": "id", "time": "visit", "state": ["bg"], "action": "dose", "reward": "outcome"}
LAST = STUDY["visit"] == 5
OPEN = np.arange(N) % 4 > 0
VISITS = ["screening", "week 2", "week 10", "month 6", "follow-up", "exit"]


def printed_command(shown):
    return shown[shown.rindex("\nptlearn ") :].strip()


def settings_in(shown):
    words = overrides.for_hydra(shlex.split(printed_command(shown).replace("\\\n", ""))[2:])
    return {
        each.key_or_group.removeprefix("env."): each.value() for each in OverridesParser.create().parse_overrides(words)
    }


def data_of(shown):
    words = overrides.for_hydra(shlex.split(printed_command(shown).replace("\\\n", ""))[2:])
    with hydra.initialize_config_module("ptlearn.configs", version_base="1.3"):
        return load_data(OmegaConf.to_container(hydra.compose("train", words).env, resolve=True), 0)[0]


def flowing(shown):
    return " ".join(shown.split())


@pytest.fixture
def inspect(cli):
    def run(frame):
        frame.to_csv("study.csv", index=False)
        return cli("inspect", "study.csv")

    return run


def test_each_column_has_its_type_blanks_and_range(inspect):
    frame = STUDY.assign(bg=STUDY["bg"].mask(LAST), sex=list("fm") * 36, seen=pd.date_range("2024-01-01", periods=N))
    shown = flowing(inspect(frame))
    assert "72 rows of 7 columns" in shown
    assert f"bg number 12 (17%) {frame['bg'].min():g} to {frame['bg'].max():g}" in shown
    assert "sex category 0 f, m seen date 0 2024-01-01 to 2024-03-12" in shown
    assert "action dose likely" in shown and "state bg, sex UNSURE" in shown


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({}, {}),
        ({"bg": STUDY["bg"].where(STUDY["visit"] % 3 == 0)}, {"fill": "forward"}),
        ({"bg": STUDY["bg"].mask(STUDY.index == 5, -99)}, {"missing": [-99]}),
        ({"bg": STUDY["bg"].astype(object).mask(STUDY.index == 5, "refused")}, {"missing": ["refused"]}),
        ({"outcome": STUDY["outcome"].where(LAST)}, {"reward_at": "end"}),
        ({"outcome": STUDY["id"] % 3}, {"reward_at": "end"}),
        ({"outcome": STUDY["outcome"].where(STUDY["visit"] > 0)}, {"reward_at": "next"}),
        ({"dose": RNG.uniform(0, 9, N).round(2)}, {"continuous": True}),
        ({"dose": ["high", "none", "low", "low"] * 18}, {"order": {"dose": ["none", "low", "high"]}}),
        ({"visit": VISITS * 12}, {"order": {"visit": VISITS}}),
        ({"avail": OPEN * 1, "dose": STUDY["dose"] * OPEN}, {"available": "avail"}),
        ({"died": (LAST & (STUDY["id"] < 4)) * 1}, {"terminal": "died"}),
        ({"site": STUDY["id"] % 3}, {"state": ["bg", "site"], "categorical": ["site"]}),
        ({"visit": [f"0{k}/02/2024" for k in range(1, 7)] * 12}, {"dayfirst": True}),
        ({"dose": OPEN * 1, "prob": np.where(OPEN, 0.75, 0.25)}, {"propensity": "prob"}),
        ({"dose": OPEN * 1, "prob": 0.75 + STUDY["visit"] / 1000}, {}),  # the chance of a dose, given or not
    ],
)
def test_it_suggests_the_options_that_a_table_needs_and_no_others(inspect, columns, options):
    shown = inspect(STUDY.assign(**columns))
    assert settings_in(shown) == {"env": "table", "path": "study.csv"} | ROLES | options
    assert "Read so, it gives" in shown


def test_later_measurements_are_left_out_or_owned_up_to(inspect):
    later = {
        "bg_next": RNG.normal(size=N),
        "w": STUDY.groupby("id")["bg"].shift(-1),
        "points": STUDY["outcome"] * 10,
        "hr": RNG.normal(size=N),
    }
    shown = inspect(STUDY.assign(**later))
    assert settings_in(shown)["state"] == ["bg", "hr"]
    for reason in (
        "bg_next: by its name",
        "w: it is the next row's bg",
        "points: nearly a copy",
        "hr after the action",
    ):
        assert reason in flowing(shown)


def test_guesses_from_values_alone_are_unsure(inspect):
    shown = flowing(inspect(STUDY.set_axis(["v1", "v2", "v3", "v4", "v5"], axis=1)))
    for guess in ("subject v1", "time v2", "state v3", "action v4", "reward v5"):
        assert f"{guess} UNSURE" in shown


@pytest.mark.parametrize("start", [0, 100])
def test_numbers_that_restart_at_each_site_are_different_people(inspect, start):
    centre = STUDY["id"] // 6
    shown = inspect(
        STUDY.assign(id=STUDY["id"] % 6, centre=centre.mask(centre.index == 0), visit=STUDY["visit"] + start * centre)
    )
    assert settings_in(shown)["subject"] == ["centre", "id"] and data_of(shown).account.subjects == 12


def test_a_subject_who_moves_site_stays_one(inspect):
    assert settings_in(inspect(STUDY.assign(site=np.arange(N) > 32)))["subject"] == "id"


def test_a_row_for_each_subject_with_numbers_that_restart(inspect):
    trial = pd.DataFrame({name: RNG.integers(0, 2, 20) for name in ("x1", "a1", "x2", "a2", "y")})
    shown = inspect(trial.assign(site=np.arange(20) // 10, id=np.arange(20) % 10))
    assert settings_in(shown)["subject"] == ["site", "id"] and data_of(shown).account.subjects == 20


def test_a_role_that_nothing_fits_is_left_to_fill_in(inspect, cli):
    shown = inspect(STUDY.drop(columns="dose"))
    assert "replace ??? for: action" in shown
    with pytest.raises(SystemExit, match=r"needed: env\.action="):
        cli(*shlex.split(printed_command(shown).replace("\\\n", ""))[1:])


@pytest.mark.parametrize("order", ["id age bmi0 a1 bmi4 a2 bmi12", "id age a1 a2 bmi0 bmi4 bmi12"])
def test_a_row_for_each_subject(inspect, order):
    trial = {name: RNG.normal(35, 3, 20).round(1) for name in ("age", "bmi0", "bmi4", "bmi12")}
    trial |= {"id": range(20), "a1": ["diet", "coach"] * 10, "a2": ["stay", "stay", "drug", "drug"] * 5}
    shown = inspect(pd.DataFrame(trial)[order.split()])
    assert settings_in(shown) == {
        "env": "stages",
        "path": "study.csv",
        "subject": "id",
        "state": [["age", "bmi0"], ["age", "bmi4", "a1"]],
        "action": ["a1", "a2"],
        "reward": "bmi12",
        "minimise": True,
    }
    assert "40 transitions of 20 subjects" in shown


def test_numbered_columns_of_one_stage_do_not_replace_each_other(inspect):
    columns = {name: RNG.integers(0, 2, 20) for name in ("o11", "o12", "a1", "o21", "o22", "a2", "y")}
    assert settings_in(inspect(pd.DataFrame(columns)))["state"] == [["o11", "o12"], ["o21", "o22", "a1"]]


def test_the_command_passes_through_a_real_shell(cli):
    names = {"visit": "visite n°", "bg": "glycémie [mg/dL], à jeun", "dose": "dose ('$HOME')", "outcome": "outcome!"}
    path = 'données, "v2" (final).csv'
    STUDY.assign(visit=VISITS * 12).rename(columns=names).to_csv(path, index=False, sep=";", decimal=",")
    shown = cli("inspect", path)
    script = 'ptlearn() { printf "%s\\n" "$@"; }\n' + printed_command(shown)
    words = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True).stdout.splitlines()
    cli(*words, "assess=false", "report=false", "hydra.run.dir=run")
    assert json.loads(Path("run/metrics.json").read_text())["data"]["transitions"] == 60
    assert names["bg"] in cli("inspect", "run")


TEXT = st.text("a1 ,.:=[]{}()'\"\\$!`é#*?-_~", min_size=1, max_size=6).filter(lambda text: text != "???")


@given(TEXT | st.lists(TEXT, max_size=2) | st.dictionaries(TEXT, st.lists(TEXT, max_size=1), max_size=2))
@example(["null", "1e3", "007", "True", "${x}", "\\${x}", "a\\", "\\'"])
@example({"é ${x}\\": ["'\"\\${y}\\"], "null": []})
def test_any_text_survives_quoting(value):
    (word,) = overrides.for_hydra(shlex.split(for_shell(f"key={for_hydra(value)}")))
    parsed = OverridesParser.create().parse_override(word).value()
    config = OmegaConf.create({"key": parsed, "override": word})  # Hydra keeps each override as a setting too
    assert OmegaConf.to_container(config, resolve=True)["key"] == value


def test_sheets_are_listed_and_can_be_chosen(cli):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"site": ["north"], "beds": [4]}).to_excel(book, sheet_name="sites", index=False)
        STUDY.to_excel(book, sheet_name="all visits", startrow=2)
        STUDY[:12].to_excel(book, sheet_name="pilot", index=False)
    shown = cli("inspect", "book.xlsx")
    assert "sheet sites 1 row of 2 columns" in flowing(shown)
    assert settings_in(shown) == {"env": "table", "path": "book.xlsx", "sheet": "all visits"} | ROLES
    assert "10 transitions" in cli("inspect", "book.xlsx", "sheet=pilot")


@pytest.mark.parametrize("vendor", WRITERS)
def test_a_download_shows_its_counts_and_nobody(cli, tmp_path, vendor):
    (tmp_path / "saved").mkdir()
    WRITERS[vendor](make_log(1), tmp_path / "saved")
    shown = cli("inspect", "saved")
    assert f"layout of {vendor}" in shown
    assert "glucose readings 288 2024-03-14 to 2024-03-14" in flowing(shown)
    assert not any(secret in shown for secret in (*NAME.split(), SERIAL, BORN))
    assert settings_in(shown)["env"] == "export"


def test_a_persons_own_logs(cli):
    times = pd.date_range("2024-03-14", periods=48, freq="30min")
    pd.DataFrame({"bg_ts": times, "value": 120, "worn by": NAME, "sn": 908172}).to_csv("sensor.csv", index=False)
    pd.DataFrame({"time": times[10::12], "units": 4}).to_csv("pen, 1.csv", index=False)
    assert "replace ??? for: bolus" in cli("inspect", "sensor.csv")
    shown = cli("inspect", "pen, 1.csv", "sensor.csv")
    assert settings_in(shown) == {"env": "cgm", "glucose": "sensor.csv", "bolus": "pen, 1.csv", "meals": None}
    assert NAME not in shown and "908172" not in shown
    assert data_of(shown).actions.sum() == 4


def test_an_ohio_folder(cli, tmp_path):
    for patient in (559, 563):
        write_patient(tmp_path / "ohio", patient, "training", "2031-04-03", boluses=DUAL)
    shown = cli("inspect", "ohio")
    assert "563-ws-training.xml" in shown and "Read so, it gives" in shown
    assert settings_in(shown) == {"env": "ohio", "path": "ohio", "patient": 559}


def test_stored_files(cli):
    shown = flowing(cli("inspect", STORED / "blocks.policy.safetensors"))
    assert "policy, of format version 1" in shown and "states bg, site=north, site=south actions 0, 1, 2" in shown
    assert "checkpoint, of format version 1. step 1 " in flowing(
        cli("inspect", STORED / "blocks.checkpoint.safetensors")
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot open"),
        (b"%PDF-1.4", "a PDF"),
        (b"1,2.5,3\n4,5.5,6\n", "no header"),
        (b"Dear all, as agreed, here it is\nthe table follows\nregards\n", "no table"),
        ((STORED / "blocks.policy.safetensors").read_bytes()[:500], "cut short"),
    ],
    ids=["absent", "pdf", "headless", "prose", "cut policy"],
)
def test_what_cannot_be_shown_says_why(cli, content, message):
    if content:
        Path("input").write_bytes(content)
    with pytest.raises(SystemExit, match=message):
        cli("inspect", "input")


def test_a_table_needs_neither_torch_nor_hydra(python, tmp_path):
    STUDY.to_csv(tmp_path / "study.csv")
    code = "import sys; from ptlearn.app.cli import main; main(['inspect', 'study.csv']); print(*sys.modules)"
    *shown, modules = python("-c", code).stdout.splitlines()
    assert shown[-1].endswith("env.reward=outcome")
    assert not {"torch", "hydra", "scipy"} & set(modules.split())
