"""The subspace algebra that identification and the tests share."""
