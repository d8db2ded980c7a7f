"""Writing an experiment's tables and figure."""

import io
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ptlearn.files import write_atomically


def mean_and_sd(values: pd.Series, digits: int = 3) -> str:
    """A NaN is a fit that diverged. It is counted, so that leaving it out cannot flatter a method unseen."""
    spread = f" ({values.std():.{digits}f})" if values.count() > 1 else ""
    parts = [f"{values.mean():.{digits}f}{spread}"] if values.count() else []
    return ", ".join(parts + ([f"{values.isna().sum()} diverged"] if values.hasnans else []))


def pivot(rows: pd.DataFrame, index: list[str], column: str, value: str, digits: int = 3) -> pd.DataFrame:
    """Means and standard deviations, with rows and columns in their order of first appearance."""
    cells = rows.groupby([*index, column], sort=False)[value].agg(mean_and_sd, digits)
    return cells.unstack(column).reindex(rows.set_index(index).index.unique())[list(rows[column].unique())]


def markdown(table: pd.DataFrame) -> str:
    flat = table.reset_index().astype(object).fillna("")
    lines = [list(flat.columns), ["---"] * flat.shape[1], *flat.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def write(out: Path, name: str, rows: pd.DataFrame, tables: dict[str, pd.DataFrame], figure: Figure) -> None:
    """NAME.csv holds every run, NAME.md the tables under their captions, and NAME.png the figure."""
    text = "\n\n".join(f"{caption}\n\n{markdown(table)}" for caption, table in tables.items()) + "\n"
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    write_atomically(out / f"{name}.csv", rows.to_csv(index=False))
    write_atomically(out / f"{name}.md", text)
    write_atomically(out / f"{name}.png", image.getvalue())
    print(text)
    print(f"Wrote {out / name}.md, .csv and .png\n", file=sys.stderr)
