"""`inspect`: a report of the records themselves."""
