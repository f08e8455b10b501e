"""The pages of the damage and flutter tests, of a validation and of a site, in a browser."""

from importlib import import_module

import pytest

import eigenwatch as ew

HOSTILE = "</script><img src=x>"


@pytest.mark.parametrize("kind", ["damage", "validation", "flutter", "site"])
def test_a_page_draws_its_charts_and_keeps_names_as_text(show, version_1, kind):
    result = ew.load(version_1 / f"{kind}.zarr").assign_attrs(name=HOSTILE)
    if "record" in result.dims:
        result = result.assign_coords(record=[HOSTILE])
    tab = show(getattr(import_module(f"eigenwatch.report.pages.{kind}"), f"{kind}_page")(result))
    assert tab.inner_text("h1") == HOSTILE
    assert tab.locator("canvas").count() >= 2
