"""What the titles in a table of modes mean, in the words that programs and people use."""

import re
import unicodedata

_KINDS = {
    "frequency": r"fn?|f0|freq(s|uency|uencies|uenz)?|eigenfrequen(cy|z)|hz",
    "damping": r"damping|damp|dämpfung|dämpfungs(grad|mass)|zeta|ζ|ξ|xi",
}
_DEVIATION = re.compile(r"std(ev)?|sd|σ|sigma|deviation|dev|uncertainty")
# Any other word, such as `circular`, `variance` or `model`, makes a title mean something else.
_FILLERS = re.compile(
    r"natural|modal|eigen|undamped|identified|measured|mean|ratios?|factor|critical|percent|pct|"
    r"standard|of|in|hz|cyc|sec|n"
)


def mode_columns(titles: list[str]) -> dict[str, int]:
    """The columns of `frequency`, `damping`, `frequency_std` and `damping_std` that are there."""
    columns: dict[str, int] = {}
    for column, title in enumerate(titles):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", title))
        spaced = re.sub(r"(frequency|damping)", r" \1 ", spaced.casefold())
        words = re.findall(r"[^\W_]+", spaced)
        deviations = [word for word in words if _DEVIATION.fullmatch(word)]
        for kind, pattern in _KINDS.items():
            named = [word for word in words if re.fullmatch(pattern, word)]
            rest = [word for word in words if word not in named + deviations]
            is_share = kind == "frequency" and "%" in title
            if named and all(map(_FILLERS.fullmatch, rest)) and not is_share:
                columns.setdefault(kind + "_std" * bool(deviations), column)
    return columns
