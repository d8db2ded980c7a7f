"""A guessed command: its settings, the grounds for each, and what the reader makes of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ptlearn.app.inspect.layout import aligned, paragraph
from ptlearn.app.inspect.quoting import NEEDED, command
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, counted

Reader = Callable[..., Trajectories]
# What a reader asks for where the cells leave it open, with the answer to try.
_OPEN_QUESTIONS: dict[str, tuple[Any, str]] = {
    "dayfirst": (True, "the dates fit both day-first (true) and month-first (false)"),
    "decimal": (".", "a comma in the numbers may group thousands (.) or mark decimals (,)"),
}


class Guess(NamedTuple):
    value: Any
    why: str
    sure: bool


@dataclass
class Plan:
    env: str
    given: dict[str, Any]  # options that are no guess, such as the path
    guesses: dict[str, Guess] = field(default_factory=dict)
    left_out: dict[str, list[str]] = field(default_factory=dict)  # columns, under the reason
    notes: list[str] = field(default_factory=list)

    def guess(self, option: str, value: Any, why: str, sure: bool = False) -> None:
        if not _shown(value).isprintable():
            value, why, sure = NEEDED, f"{why}. It would be {_shown(value)}, where ? cannot be typed", False
        self.guesses[option] = Guess(value, why, sure)

    def leave_out(self, name: str, why: str) -> None:
        self.left_out.setdefault(why, []).append(name)

    @property
    def options(self) -> dict[str, Any]:
        return self.given | {option: guess.value for option, guess in self.guesses.items()}

    def lines(self, reader: Reader) -> Iterator[str]:
        """The command comes last, where it is easy to copy."""
        outcome = self._try(reader)
        if self.guesses:
            yield "\nGuesses, from names and values alone. Check them all, and first those marked UNSURE:"
            yield from aligned(
                [option, _shown(value), "likely" if sure else "UNSURE", why]
                for option, (value, why, sure) in self.guesses.items()
            )
        if self.left_out:
            yield "\nLeft out of the state:"
            yield from (paragraph(f"{', '.join(names)}: {why}", "  ") for why, names in self.left_out.items())
        for block in filter(None, [self.notes, outcome]):
            yield ""
            yield from map(paragraph, block)
        yield "\nThe command to edit and run:\n"
        # `continuous` is a key of the run, which the reader's option follows.
        keys = {key if key == "continuous" else f"env.{key}": value for key, value in self.options.items()}
        yield command("train", {"env": self.env} | keys)

    def _try(self, reader: Reader) -> list[str]:
        needed = [option for option, value in self.options.items() if value is NEEDED]
        if needed:
            return [f"The command cannot run until you replace ??? for: {', '.join(needed)}."]
        try:
            account = self._read(reader).account
        except DataError as error:
            return [f"As it stands, the command is refused: {error}"]
        counts = (
            f"Read so, it gives {counted(account.transitions, 'transition')} of {counted(account.subjects, 'subject')}."
        )
        dropped = [f"Dropped {what}: {count:,}" for what, count in account.dropped.items()]
        return [counts, *dropped, *(f"Warning: {each.message}" for each in account.warnings)]

    def _read(self, reader: Reader) -> Trajectories:
        try:
            return reader(**self.options)
        except DataError as error:
            asked = [key for key in _OPEN_QUESTIONS if f". Set `{key}`" in str(error) and key not in self.options]
            if not asked:
                raise
        self.guess(asked[0], *_OPEN_QUESTIONS[asked[0]])
        return self._read(reader)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_shown(each)}" for key, each in value.items())
    if isinstance(value, list):
        return (" | " if any(isinstance(each, list) for each in value) else ", ").join(map(_shown, value))
    return "???" if value is NEEDED else value if isinstance(value, str) else str(value).lower()
