"""`--help` is grouped, whole, and ends with an example that the command accepts."""

import shlex
import subprocess
import sys

import pytest
import typer

from eigenwatch.cli.app import app
from eigenwatch.cli.help import COMMAND_PANELS, description_and_examples

COMMANDS = typer.main.get_command(app).commands


def test_every_command_stands_in_a_panel_with_its_whole_summary(cli):
    shown = " ".join(cli("--help").stdout.split())
    for name, command in COMMANDS.items():
        summary = description_and_examples(command)[0].split("\n\n")[0]
        assert " ".join(f"{name} {summary}".split()).replace("- ", "-") in shown.replace("- ", "-")
    assert all(f"{title}:" in shown for title in COMMAND_PANELS)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_an_example_that_parses(cli, name):
    _, examples = cli(name, "--help").stdout.split("\nExample:\n")
    assert examples.strip()
    for line in examples.strip().splitlines():
        program, command, *arguments = shlex.split(line.split("| ")[-1])
        assert (program, command) == ("eigenwatch", name)
        COMMANDS[name].make_context(name, arguments)


def test_options_stand_in_panels(cli):
    panels = dict(
        part.split(":\n", 1)
        for part in cli("identify", "--help").stdout.split("\n\n")
        if ":\n" in part
    )
    assert "--rate" in panels["Reading the records"]
    assert "--cluster" in panels["Where it runs"]
    assert "--json" in panels["Output"]


def test_help_imports_nothing_heavy():
    script = "import sys; from eigenwatch.cli.app import run; run(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "dask", "rich", "pydantic", "xarray"} & set(loaded)


@pytest.mark.parametrize("name", ["identify", "track"])
def test_both_spellings_of_the_folder_for_finished_work(name):
    (option,) = [each for each in COMMANDS[name].params if "--keep-stages" in each.opts]
    assert "--checkpoints" in option.opts
