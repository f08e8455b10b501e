"""The three kinds of MODEL.toml, key by key."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from eigenwatch.text.toml_files import TomlTable

MOST_DOFS = 200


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


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0, lt=1e100)]
Ratio = Annotated[float, BeforeValidator(_ratio), Field(gt=-1, lt=1)]
Share = Annotated[float, BeforeValidator(_ratio), Field(ge=0, le=1)]
Spread = Annotated[float, BeforeValidator(_ratio), Field(gt=0, le=1)]
Positives = Annotated[
    list[Positive], BeforeValidator(_as_list), Field(min_length=1, max_length=MOST_DOFS)
]
Numbered = Annotated[
    list[Annotated[int, BeforeValidator(_number), Field(ge=1)]],
    BeforeValidator(_as_list),
    Field(min_length=1),
]
Rows = Annotated[list[list[Number]], Field(min_length=1, max_length=MOST_DOFS)]
Quantities = Annotated[
    list[Literal["acceleration", "velocity", "displacement"]],
    BeforeValidator(_as_list),
    Field(min_length=1),
]


class AnyModel(TomlTable):
    """Read first, to learn which keys the rest may have."""

    model_config = ConfigDict(extra="ignore")
    kind: Literal["shear_building", "matrices", "modal"]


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
    sensors: Numbered | None = None
    quantity: Quantities | None = None
    excitation_level: Positives | None = None


class ShearBuildingFile(MechanicalFile):
    excitation: Literal["ground", "floors", "floor"]
    mass: Positives
    stiffness: Positives
    damping: Positives
    forces: Numbered | None = None
    track_mass: bool = False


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


KINDS: dict[str, type[Tunable]] = {
    "shear_building": ShearBuildingFile,
    "matrices": MatricesFile,
    "modal": ModalFile,
}
