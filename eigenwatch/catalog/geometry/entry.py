"""A geometry as a manifest describes it."""

from typing import Self

from pydantic import Field, StrictInt, model_validator

from eigenwatch.text.toml_files import TomlTable


class GeometryEntry(TomlTable):
    """The `[geometry]` table: a `file` as `--geometry` takes it, or tables, by path or in place."""

    file: str | None = None
    nodes: str | dict[str, tuple[float, float, float]] | None = None
    lines: str | list[list[StrictInt | str]] | None = None
    surfaces: str | list[list[StrictInt | str]] | None = None
    fixed: list[StrictInt | str] = Field(default_factory=list)
    rigid_floors: list[list[StrictInt | str]] = Field(default_factory=list)
    rigid_bodies: list[list[StrictInt | str]] = Field(default_factory=list)
    constraints: str | list[str] = Field(default_factory=list)
    interpolate: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.file) == bool(self.nodes):
            raise ValueError("needs either a file or nodes; give one of them")
        return self
