"""Figures and the HTML report."""

# Here, so that a run can check its folder for them without importing matplotlib.
MODE_PICTURES = ("stabilisation.png", "mac.png", "shapes.png", "setups.png")
