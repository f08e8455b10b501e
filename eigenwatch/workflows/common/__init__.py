"""Parts of graphs that several jobs share."""
