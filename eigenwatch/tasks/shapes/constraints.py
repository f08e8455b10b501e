"""What is known of a structure's motion apart from its sensors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

# A node, an axis (0 for x) and a factor. The terms of an equation add up to zero.
Term = tuple[str, int, float]


@dataclass(frozen=True)
class Constraints:
    """Rules from which the motion of unmeasured nodes and directions follows.

    `fixed` nodes stand still. A rigid floor keeps its form in the horizontal plane, and a rigid
    body in all directions. With `interpolate`, what is still unknown is filled in along the lines.
    """

    fixed: tuple[str, ...] = ()
    rigid_floors: tuple[tuple[str, ...], ...] = ()
    rigid_bodies: tuple[tuple[str, ...], ...] = ()
    equations: tuple[tuple[Term, ...], ...] = ()
    interpolate: bool = False

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def stored(self) -> dict[str, Any]:
        """As plain lists, for JSON."""
        return {name: _nested(value, list) for name, value in vars(self).items()}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any] | None) -> "Constraints":
        return cls(**{name: _nested(value, tuple) for name, value in (stored or {}).items()})


def _nested(value: Any, kind: type) -> Any:
    return kind(_nested(each, kind) for each in value) if isinstance(value, list | tuple) else value
