"""Sizes past which input is refused at once. docs/files.md lists them."""

from ptlearn.errors import DataError, counted

# A file past these would exhaust memory before anything could be said about it.
MAX_BYTES = 2 * 10**9
MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000

MAX_STATE_COLUMNS = 4096  # for a network
MAX_LINEAR_COLUMNS = 500  # for the linear models and the trees, whose cost grows much faster
MAX_CATEGORIES = 100  # guards against free text or dates read as a category
MAX_ACTIONS = 100  # guards against a continuous dose read as labels
MAX_DAYS = 20 * 366  # guards against a mistyped year stretching the grid of intervals

# A model past these would exhaust 8 GB.
MAX_FEATURES = 8_000  # of a state, in a basis
MAX_SOLVED_WEIGHTS = 8_000  # in one linear system, of which a solver holds several square matrices
MAX_ENTRIES = 150_000_000  # in a matrix that is held whole
MAX_WIDTH = 10_000
MAX_DEPTH = 100
MAX_NETWORK_WEIGHTS = 50_000_000

_SMALLER = "Use a smaller basis, fewer state columns, or pT-Learning's default q."


def check_linear_columns(count: int) -> None:
    check_limit(
        "The data", count, MAX_LINEAR_COLUMNS, "state columns", f"A network, as q=mlp, takes {MAX_STATE_COLUMNS:,}."
    )


def check_features(count: int) -> None:
    check_limit("The basis", count, MAX_FEATURES, "features of a state", _SMALLER)


def check_solved_weights(count: int) -> None:
    check_limit("The linear model", count, MAX_SOLVED_WEIGHTS, "weights to solve for", _SMALLER)


def check_held_features(rows: int, features: int, tables: int = 1) -> None:
    """For a solver that keeps the features of every transition, in so many tables."""
    what = f"numbers to hold ({counted(rows, 'transition')} x {counted(features, 'feature')})"
    check_limit("The linear model", rows * features, MAX_ENTRIES // tables, what, _SMALLER)


def check_network(inputs: int, outputs: int, width: int, depth: int, members: int = 1) -> None:
    check_limit("The network", width, MAX_WIDTH, "units of width")
    check_limit("The network", depth, MAX_DEPTH, "layers of depth")
    weights = members * width * (inputs + (depth - 1) * width + outputs)
    check_limit("The network", weights, MAX_NETWORK_WEIGHTS, "weights", "Lower its width or depth.")


def check_shape(source: object, rows: int, columns: int) -> None:
    """For a packed table, whose size on disk says little about its size in memory."""
    check_limit(source, rows, MAX_ROWS, "rows")
    check_limit(source, columns, MAX_COLUMNS, "columns")
    check_limit(source, rows * columns, MAX_BYTES // 2, "cells")


def check_limit(source: object, count: int, limit: int, what: str, advice: str = "") -> None:
    if count > limit:
        raise DataError(f"{source}: {count:,} {what}, and the limit is {limit:,}. {advice}".rstrip())
