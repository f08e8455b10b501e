"""The index's record of each analysis: its settings, and the stages that it ran in each era."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.site_file import Era, Site
from eigenwatch.catalog.archive.window_files import short_key
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed

TESTS = ("damage", "flutter")
_SETTINGS = {"channels", "drop", "window", "identify", "baseline", "healthy", "flutter", "track"}


@dataclass(frozen=True)
class AnalysedEra:
    """`keys` name each stage's results. An `obstacle` says why no baseline could be learned."""

    era: Era
    keys: dict[str, str]
    self_check: dict[str, Any] | None = None
    obstacle: str | None = None


def save_analysis(site: Site, index: ArchiveIndex, eras: Sequence[AnalysedEra]) -> None:
    """Make these the archive's current results. Those of other settings remain."""
    names = _SETTINGS | ({"changes"} if site.changes else set())
    settings = site.model_dump(mode="json", include=names, by_alias=True, exclude_none=True)
    later = [(each.era.start, each.keys) for each in eras[1:]]
    label = short_key([eras[0].keys, later] if later else eras[0].keys)
    stages = json.dumps({"eras": [asdict(each) for each in eras]})
    with index.transaction():
        index.rows(
            "INSERT INTO analyses VALUES (?1, ?2, ?3) ON CONFLICT (label) "
            "DO UPDATE SET settings = ?2, stages = ?3 WHERE settings != ?2 OR stages != ?3",
            label,
            json.dumps(settings),
            stages,
        )
        index.set_fact("analysis", label)


def load_analysis(site: Site, index: ArchiveIndex, label: str | None = None) -> list[AnalysedEra]:
    analyses = dict(index.rows("SELECT label, stages FROM analyses ORDER BY rowid"))
    label = label or index.fact("analysis")
    if label not in analyses:
        raise InputError(
            f"{index.root}: has no analysis {label!r}, but {listed(analyses) or 'none'}"
        )
    stages = json.loads(analyses[label])
    if "eras" not in stages:  # archive format 1 knew no dated changes
        first = site.model_copy(update={"changes": []}).eras()[0]
        return [AnalysedEra(first, stages)]
    return [AnalysedEra(**each | {"era": Era(**each["era"])}) for each in stages["eras"]]
