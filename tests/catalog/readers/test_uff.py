"""Universal files, written here field by field."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.catalog.records import read


def dataset(values, node, precision, byte_order, is_even, line_end):
    points = values if is_even else np.column_stack([np.arange(len(values)) / 64, values]).ravel()
    if byte_order:
        body = points.astype(f"{byte_order}f{2 * precision}").tobytes()
        kind = f"    58b{'.<>'.index(byte_order):6}{2:6}{11:12}{len(body):12}"
    else:
        words = [f"{x:.16E}".replace("E", "D").rjust(23) for x in points]
        rows = ("".join(words[i : i + 4]).replace(" ", "  ") for i in range(0, len(words), 4))
        kind, body = "    58", "".join(row + line_end for row in rows).encode()
    axis = "{:10}    0    0    0 {:20} {:20}".format
    lines = [
        "    -1",
        kind,
        *["NONE"] * 5,
        f"{1:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{-2:4} {'NONE':10}{0:10}{0:4}",
        f"{precision:10}{len(values):10}{is_even:10}{0:13.5E}{is_even / 64:13.5E}{0:13.5E}",
        axis(17, "Time", "s"),
        axis(11, "Velocity", "mm/s"),
        *[axis(0, "NONE", "NONE")] * 2,
    ]
    return "".join(line + line_end for line in lines).encode() + body + f"    -1{line_end}".encode()


@settings(max_examples=60)
@given(
    arrays(
        "f4",
        st.tuples(st.integers(3, 20), st.integers(1, 3)),
        elements=st.floats(-1e6, 1e6, width=32),
    ),
    st.sampled_from([2, 4]),
    st.sampled_from(["", "<", ">"]),
    st.sampled_from([0, 1]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_any_dataset_58(tmp_path_factory, values, precision, byte_order, is_even, line_end):
    path = tmp_path_factory.getbasetemp() / "any.uff"
    form = (precision, byte_order, is_even, line_end)
    path.write_bytes(b"".join(dataset(each, n, *form) for n, each in enumerate(values.T, 7)))
    setup, found = read(path)
    np.testing.assert_array_equal(found, values)
    assert setup.rate_hz == 64
    last, node = setup.channels[-1], str(6 + values.shape[1])
    assert (last.name, last.node, last.direction) == (f"{node}-Y", node, (0, -1, 0))
    assert (last.unit, last.quantity) == ("mm/s", "velocity")
