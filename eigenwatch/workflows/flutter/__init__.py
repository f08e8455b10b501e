"""Watch a record or a stream for the onset of flutter."""
