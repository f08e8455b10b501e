"""The manual's commands and Python examples run, and its links lead somewhere.

The tutorial runs from an installed wheel, in `test_wheel.py`.
"""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
import typer

import eigenwatch as ew
from benchmarks.__main__ import FIGURES
from benchmarks.processes import EIGENWATCH
from eigenwatch.catalog.archive.site_file import load_site
from eigenwatch.catalog.models.finite_elements import load_element_model
from eigenwatch.cli.app import app
from eigenwatch.gpu.devices import why_no_gpu
from tests.manual_files import MAKERS, ROOT, blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Something that a page's examples must print, where they print a result.
PRINTED = {
    "README.md": "3.9",
    "identification.md": "frequency_std",
    "damage.md": "True",
    "flutter.md": "below",
    "monitoring.md": "11.0",
    "synthesis.md": "22.2",
}


def page_name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def commands_of(page):
    """Each command's arguments with its patterns expanded, and whether it is piped into."""
    for line in "".join(blocks(page, "sh")).splitlines():
        if match := re.search(r"(^|\| )eigenwatch (\w.*)", line):
            words = shlex.split(match[2], comments=True)
            lists = (
                sorted(map(str, Path().glob(word))) if "*" in word else [word] for word in words
            )
            yield [word for each in lists for word in each], bool(match[1])


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_resolve_and_figures_are_filled_in(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for call, figures in FIGURES.findall(text):
        assert (ROOT / "benchmarks" / f"{call.split()[0]}.py").exists()
        assert figures.strip(), call


def test_the_reference_names_every_command_and_public_name():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    names = [*typer.main.get_command(app).commands, *ew.__all__[1:]]
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "(?:sh|python)") and p.name != "tutorial.md"],
    ids=page_name,
)
def test_examples_run(page, tmp_path, monkeypatch, cli, capsys, no_cluster):
    monkeypatch.chdir(tmp_path)
    if page.name == "clusters.md":  # tests/cluster runs these on Slurm; here they only parse
        Path("setup_1.csv").touch()
        for (name, *arguments), _ in commands_of(page):
            typer.main.get_command(app).commands[name].make_context(name, arguments)
        return
    examples = "".join(blocks(page, "(?:sh|python)"))
    for words, make in MAKERS.items():
        if words in examples:
            make()
    for arguments, piped in commands_of(page):
        if piped:
            with Path("quake.csv" if arguments[0] == "track" else "flight.csv").open() as rows:
                subprocess.run([*EIGENWATCH, *arguments], stdin=rows, check=True)
        else:
            outcome = cli(*arguments)
            assert outcome.status == (2 if "gpu" in arguments and why_no_gpu() else 0), outcome
    exec("\n".join(blocks(page, "python")), {})
    assert PRINTED.get(page_name(page), "") in capsys.readouterr().out


def test_example_files(tmp_path):
    assert load_site(ROOT / "examples" / "site.toml").alerts.persistence == 3
    building, beam, _ = blocks(ROOT / "docs" / "locating-damage.md", "toml")
    for text, channels, n_elements in ((building, "ab", 4), (beam, "abc", 29)):
        (tmp_path / "model.toml").write_text(text)
        assert len(load_element_model(tmp_path / "model.toml", channels).elements) == n_elements
