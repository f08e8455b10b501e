"""Second opinions in the frequency domain: EFDD and pLSCF, from the same lag sums as SSI.

In this package time is counted in samples, so a pole is μ = −γ + iω in radians per sample.
"""
