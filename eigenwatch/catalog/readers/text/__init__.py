"""Tables of text: bytes to lines (stream), lines to cells (dialect), cells to columns (layout)."""
