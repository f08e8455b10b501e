"""The manual's Python examples run, its commands parse, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import eigenwatch as ew
from benchmarks.site_cases import Logger
from eigenwatch.catalog.archive.site import load_site
from eigenwatch.catalog.element_models import load_element_model
from eigenwatch.cli.app import app
from eigenwatch.workflows.demo import demo_campaign

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_resolve(page):
    commands = typer.main.get_command(app).commands
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        if match := re.search(r"(?:^|\| )eigenwatch (\w[^|>]*)", line):
            name, *arguments = shlex.split(match[1], comments=True)
            commands[name].make_context(name, arguments)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_reference_names_every_command_and_public_name():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    names = [*typer.main.get_command(app).commands, *ew.__all__[1:]]
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "3.9"),
        ("docs/identification.md", "frequency_std"),
        ("docs/damage.md", "True"),
        ("docs/flutter.md", "below"),
        ("docs/monitoring.md", "11.0"),
    ],
)
def test_python_examples(page, printed, tmp_path, monkeypatch, capsys, no_cluster):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(ROOT / page, "python"))
    if "campaign.zarr" in code:
        ew.ingest(demo_campaign(samples=8_192)[1], "eigenwatch-demo/campaign.zarr")
    if "site.toml" in code:
        logger = Logger(tmp_path)
        logger.write(range(3))
        logger.run()
    exec(code, {})
    assert printed in capsys.readouterr().out


def test_example_files(tmp_path):
    assert load_site(ROOT / "examples" / "site.toml").alerts.persistence == 3
    building, beam, _ = blocks(ROOT / "docs" / "damage.md", "toml")
    for text, channels, n_elements in ((building, "ab", 4), (beam, "abc", 29)):
        (tmp_path / "model.toml").write_text(text)
        assert len(load_element_model(tmp_path / "model.toml", channels).elements) == n_elements
