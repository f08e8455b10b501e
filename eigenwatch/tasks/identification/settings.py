"""What a user may set for an identification. None means: choose it from the data."""

from dataclasses import dataclass
from math import isfinite
from numbers import Integral, Real

from eigenwatch.errors import InputError
from eigenwatch.tasks.identification.inputs import APPROACHES

WEIGHTINGS = ("cva", "upc", "br")
METHODS = ("ssi", "efdd", "plscf")
MAX_HANKEL_SIDE = 20_000  # block rows × past channels; such a matrix takes 3 GB
WHOLE_NUMBER_LIMITS = {
    "decimation": (1, 10_000),
    "block_rows": (3, 2_000),
    "past_channels": (0, 1_000),
    "max_order": (6, 1_000),
    "order_step": (1, 20),
}


@dataclass(frozen=True)
class IdentificationSettings:
    min_frequency: float | None = None
    max_frequency: float | None = None
    decimation: int | None = None
    block_rows: int | None = None
    past_channels: int | None = None
    max_order: int | None = None
    order_step: int = 2
    max_damping: float = 0.2
    weighting: str = "cva"
    input_approach: str = "weighted"
    uncertainty: bool = True
    method: str = "ssi"

    def __post_init__(self) -> None:
        for name, (least, most) in WHOLE_NUMBER_LIMITS.items():
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, Integral) and least <= int(value) <= most
            ):
                raise _refusal(name, value, f"a whole number from {least} to {most:,}")
        for name in ("min_frequency", "max_frequency"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and isfinite(value)):
                raise _refusal(name, value, "a frequency in hertz")
        if self.min_frequency is not None and self.min_frequency < 0:
            raise _refusal("min_frequency", self.min_frequency, "0 or more")
        if self.max_frequency is not None and self.max_frequency <= (self.min_frequency or 0):
            raise _refusal("max_frequency", self.max_frequency, f"above {self.min_frequency or 0}")
        if not 0 < self.max_damping < 1:
            raise _refusal("max_damping", self.max_damping, "a ratio between 0 and 1, or as 20%")
        if self.weighting not in WEIGHTINGS:
            raise _refusal("weighting", self.weighting, f"one of {', '.join(WEIGHTINGS)}")
        if self.method not in METHODS:
            raise _refusal("method", self.method, f"one of {', '.join(METHODS)}")
        if self.input_approach not in APPROACHES.values():
            names = ", ".join(f"{name} ({numeral})" for numeral, name in APPROACHES.items())
            raise _refusal("input_approach", self.input_approach, f"one of {names}")


def _refusal(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"--{name.replace('_', '-')} is {value!r}; it must be {wanted}")
