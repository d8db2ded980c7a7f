"""Telling which kind of input the paths are."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ptlearn.app.console import print_any_text
from ptlearn.app.inspect.coded_events import find_events
from ptlearn.app.inspect.devices import download_lines, is_ohio, ohio_lines
from ptlearn.app.inspect.layout import paragraph
from ptlearn.app.inspect.logs import log_lines, signals_in
from ptlearn.app.inspect.stored import stored_file, stored_lines
from ptlearn.app.inspect.studies import study_lines
from ptlearn.app.inspect.tables import open_tables
from ptlearn.errors import DataError, suggest
from ptlearn.glucose.readers.exports.recognition import has_known_layout
from ptlearn.readers.files.archives import files_at

_OPTIONS = ("sheet", "encoding")
_HELP = """\
Show what a file holds, guess the role of each column, and print the `ptlearn train` command to edit.

Usage: ptlearn inspect PATH ... [sheet=NAME] [encoding=NAME]

  ptlearn inspect "my study.xlsx"             a table with a row for each decision, or for each subject
  ptlearn inspect sensor.csv pump.zip         one person's downloads or glucose logs: files, folders or zips
  ptlearn inspect OhioT1DM
  ptlearn inspect policy.safetensors          a policy, a checkpoint or a run's folder

It changes no file and fits nothing."""


def run(arguments: Sequence[str]) -> None:
    if not arguments or {"-h", "--help"} & set(arguments):
        print(_HELP)
        return
    print_any_text()
    options = dict(each.split("=", 1) for each in arguments if each.startswith(tuple(f"{key}=" for key in _OPTIONS)))
    paths = [each for each in arguments if each.partition("=")[0] not in options]
    if not paths or not all(paths):
        raise DataError("Give the path of a file or a folder, as in: ptlearn inspect study.csv")
    try:
        for line in describe(paths, **options):
            print(line)
    except OSError as error:
        if error.filename is None:
            raise
        raise DataError(f"Cannot open {error.filename}: {error.strerror}.") from None


def describe(paths: list[str], sheet: str | None = None, encoding: str | None = None) -> Iterator[str]:
    given = {"encoding": encoding} if encoding else {}
    if len(paths) == 1:
        path = Path(paths[0]).expanduser()
        if stored := stored_file(path):
            yield from stored_lines(stored)
            return
        if is_ohio(path):
            yield from ohio_lines(paths[0])
            return
    files = [file for path in paths for file in files_at(path)]
    if any(has_known_layout(file, encoding) for file in files):
        yield from download_lines(paths, given)
        return
    tables, failures = open_tables(files, encoding)
    if sheet is not None:
        sheets = [each.sheet for each in tables if each.sheet]
        if sheets and sheet not in sheets:
            raise DataError(f"There is no sheet {sheet!r} with a table on it. {suggest(sheet, sheets)}")
        tables = [each for each in tables if each.sheet in (sheet, "")]
    yield from (paragraph(f"Passed over: {failure}") for failure in failures)
    logs = {each: signals_in(each) for each in tables}
    # One person's log may also have a column that says what each row records.
    events = {
        each: found for each in tables if (found := find_events(each)) and (found.several_subjects or not logs[each])
    }
    logs = {each: signals for each, signals in logs.items() if each not in events}
    if not logs:
        yield from events[max(events, key=lambda each: len(each.table.frame))].lines()
        return
    yield from (paragraph(f"Passed over: {each.title} seems to be a table of events.") for each in events)
    yield from log_lines(logs, given) if any(logs.values()) else study_lines(list(logs), given)
