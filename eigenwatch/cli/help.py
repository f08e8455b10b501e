"""`--help`: commands and options in titled panels, whole summaries, and an example at the end.

A command's docstring is its help. What follows a line `Example:` there is printed last.
The panels are plain text, because importing rich would double the time that `--help` takes.
"""

import inspect
from typing import Any

from typer.core import TyperCommand, TyperGroup

READING, CLUSTER, OUTPUT = "Reading the records", "Where it runs", "Output"
_ARGUMENTS, _OWN = "Arguments", "Options"
_PANEL_OF_SHARED_OPTION = {
    **dict.fromkeys(("output", "overwrite", "json", "fail_on_alarm", "help"), OUTPUT),
    **dict.fromkeys(
        ("cluster", "keep_stages", "checkpoints", "performance_report", "device"), CLUSTER
    ),
}
COMMAND_PANELS = {
    "Getting started": ("demo", "example", "doctor"),
    "Records": ("info", "inspect", "ingest"),
    "Modes": ("identify", "pick", "compare", "animate", "export"),
    "Damage and flutter": ("baseline", "detect", "validate", "flutter", "flutter-speed"),
    "Monitoring": ("monitor", "acknowledge", "repair-archive", "schedule"),
    "Following change within a record": ("track", "synthesize"),
    "Batch jobs": ("submit", "status", "logs", "cancel"),
}


def description_and_examples(command: Any) -> tuple[str, list[str]]:
    description, _, examples = inspect.cleandoc(command.help or "").partition("\nExample:\n")
    return description.strip(), [line.strip() for line in examples.splitlines()]


def _write_help(command: Any, context: Any, formatter: Any, panels: dict[str, list[Any]]) -> None:
    description, examples = description_and_examples(command)
    command.format_usage(context, formatter)
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(description)
    for title, rows in panels.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)
    with formatter.section("Example"):
        # Never wrapped, so that a line can be copied.
        formatter.write("".join(f"  {line}\n" for line in examples))


def _option_panels(command: Any, context: Any) -> dict[str, list[Any]]:
    panels: dict[str, list[Any]] = {_ARGUMENTS: [], _OWN: []}
    shared: dict[str, list[Any]] = {READING: [], CLUSTER: [], OUTPUT: []}
    for parameter in command.get_params(context):
        if row := parameter.get_help_record(context):
            title = getattr(parameter, "rich_help_panel", None)
            if parameter.param_type_name == "argument":
                title = _ARGUMENTS
            title = title or _PANEL_OF_SHARED_OPTION.get(parameter.name, _OWN)
            (shared if title in shared else panels).setdefault(title, []).append(row)
    return panels | shared


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter, _option_panels(self, ctx))


class Commands(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        summaries = {
            name: (name.ljust(width), description_and_examples(command)[0].split("\n\n")[0])
            for name, command in self.commands.items()
        }
        panels = {
            title: [summaries[name] for name in names if name in summaries]
            for title, names in COMMAND_PANELS.items()
        }
        options = [row for rows in _option_panels(self, ctx).values() for row in rows]
        _write_help(self, ctx, formatter, panels | {_OWN: options})
