"""What a reader saw, dropped and assumed."""

from dataclasses import dataclass, field
from typing import Any

from ptlearn.errors import Notice, counted, printable


@dataclass
class Account:
    """Readers fill in the first four fields as they go; `Trajectories` adds the totals."""

    rows_read: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    subjects: int = 0
    transitions: int = 0
    action_counts: dict[str, int] = field(default_factory=dict)
    censored: int = 0  # subjects declared lost to follow-up, some perhaps before their first transition

    def drop(self, what: str, count: Any) -> None:
        """Count things left out. `what` is a plural that gives the reason: "rows with no time"."""
        if count:
            self.dropped[what] = self.dropped.get(what, 0) + int(count)

    def assume(self, sentence: str) -> None:
        if sentence not in self.assumed:
            self.assumed.append(sentence)

    def warn(self, kind: str, message: str) -> None:
        if Notice(kind, message) not in self.warnings:
            self.warnings.append(Notice(kind, message))

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "warnings": [warning._asdict() for warning in self.warnings]}

    def __str__(self) -> str:
        source = f" from {counted(self.rows_read, 'row')}" if self.rows_read else ""
        lines = [f"Data: {counted(self.transitions, 'transition')} of {counted(self.subjects, 'subject')}{source}"]
        lines += [
            "  actions: " + "; ".join(f"{printable(str(a))} ({count:,})" for a, count in self.action_counts.items())
        ]
        return "\n".join(lines + self.notes())

    def notes(self) -> list[str]:
        dropped = [f"  dropped {what}: {count:,}" for what, count in self.dropped.items()]
        return dropped + [f"  assumed: {printable(sentence)}" for sentence in self.assumed]
