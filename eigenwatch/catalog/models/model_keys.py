"""The keys of each kind of MODEL.toml.

One file of a shear building serves both to locate damage and to track it. The kind "matrices" has
two forms: element matrices in files of their own, and a few parameters that are written out.
"""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from eigenwatch.errors import InputError
from eigenwatch.text.toml_files import TomlTable

# Tracking keeps dense matrices for every particle, so it allows fewer degrees of freedom.
MOST_DOFS, MOST_ELEMENTS = 200, 1_000


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("write a number")
    return value


def _ratio(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        try:
            return float(value.strip()[:-1]) / 100
        except ValueError:
            raise ValueError('write a ratio, as 0.02 or as "2%"') from None
    return _number(value)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _numbers_as_list(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else value


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0, lt=1e100)]
Ratio = Annotated[float, BeforeValidator(_ratio), Field(gt=-1, lt=1)]
Share = Annotated[float, BeforeValidator(_ratio), Field(ge=0, le=1)]
Spread = Annotated[float, BeforeValidator(_ratio), Field(gt=0, le=1)]
Positives = Annotated[
    list[Positive], BeforeValidator(_as_list), Field(min_length=1, max_length=MOST_DOFS)
]
Storeys = Annotated[
    list[Positive], BeforeValidator(_as_list), Field(min_length=1, max_length=MOST_ELEMENTS)
]
Numbered = Annotated[
    list[Annotated[int, BeforeValidator(_number), Field(ge=1)]],
    BeforeValidator(_as_list),
    Field(min_length=1),
]
# Where each channel's sensor is: in the channels' order, or by their names.
Places = Annotated[list[Number] | dict[str, Number], BeforeValidator(_numbers_as_list)]
End = Literal["pinned", "clamped", "free"]
Rows = Annotated[list[list[Number]], Field(min_length=1, max_length=MOST_DOFS)]
Quantities = Annotated[
    list[Literal["acceleration", "velocity", "displacement"]],
    BeforeValidator(_as_list),
    Field(min_length=1),
]


class TrackedKind(TomlTable):
    """Read first, to learn which keys the rest may have."""

    model_config = ConfigDict(extra="ignore")
    kind: Literal["shear_building", "matrices", "modal"]


class ElementKind(TomlTable):
    model_config = ConfigDict(extra="ignore")
    kind: Literal["shear_building", "beam", "matrices"]


class Tunable(TomlTable):
    kind: str
    stiffness_step: Share | None = None
    damping_step: Share | None = None
    excitation_step: Share | None = None
    stiffness_spread: Spread | None = None
    damping_spread: Spread | None = None
    sensor_noise: Positives | None = None
    noise_floor: Share | None = None


class MechanicalFile(Tunable):
    sensors: Places | None = None
    quantity: Quantities | None = None
    excitation_level: Positives | None = None


class Undamped(TomlTable):
    """Only tracking needs these two keys. Elsewhere they may be given, and are not used."""

    kind: str
    excitation: str | None = None
    damping: Annotated[list[float], BeforeValidator(_as_list)] | None = None


class ShearBuildingFile(MechanicalFile, Undamped):
    mass: Storeys
    stiffness: Storeys
    forces: Numbered | None = None
    track_mass: bool = False

    @model_validator(mode="after")
    def _one_value_for_each_storey(self) -> Self:
        if len(self.mass) != len(self.stiffness):
            raise ValueError(
                f"mass and stiffness have {len(self.mass)} and {len(self.stiffness)} values; give "
                "one of each for every storey, the lowest first"
            )
        return self


class TrackedBuildingFile(ShearBuildingFile):
    excitation: Literal["ground", "floors", "floor"]
    damping: Positives


class BeamFile(Undamped):
    length: Positive
    elements: Annotated[int, Field(ge=2, le=MOST_ELEMENTS)]
    sensors: Places
    ends: tuple[End, End] = ("pinned", "pinned")
    piers: list[Positive] = Field(default_factory=list)


class ElementMatricesFile(Undamped):
    """Each text is FILE, FILE:VARIABLE or a pattern of files."""

    mass: str
    stiffness: str
    elements: list[str] | str
    sensors: Places | str
    names: list[str] | None = None


class Matrices(TomlTable):
    mass: Rows | None = None
    damping: Rows | None = None
    stiffness: Rows | None = None


class Parameter(Matrices):
    name: Annotated[str, Field(min_length=1, max_length=60)]
    start: Positive


class MatricesFile(MechanicalFile, Matrices):
    excitation: Literal["ground", "forces"]
    loads: Rows | None = None
    parameters: Annotated[list[Parameter], Field(min_length=1, max_length=MOST_DOFS)]


class ModalFile(Tunable):
    modes: str | None = None
    select: Numbered | None = None
    frequency_hz: Positives | None = None
    damping_ratio: Annotated[list[Ratio], BeforeValidator(_as_list)] | None = None
    shapes: Rows | None = None


TRACKED_KINDS: dict[str, type[Tunable]] = {
    "shear_building": TrackedBuildingFile,
    "matrices": MatricesFile,
    "modal": ModalFile,
}


def sensor_positions(numbers: Iterable[float], count: int, what: str, origin: object) -> list[int]:
    """Storeys or degrees of freedom, which the user counts from 1, as positions from 0."""
    numbers = list(numbers)
    if not numbers or not all(1 <= number <= count and number % 1 == 0 for number in numbers):
        raise InputError(
            f"{origin}: sensors must be {what}, counted from 1 to {count:,}; correct them"
        )
    return [int(number) - 1 for number in numbers]
