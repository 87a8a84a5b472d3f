"""The model error that no parameter covers, where a calibration measured what is now estimated.

On each line a load or a virtual sensor ``x`` is linear in the channels ``y`` that are read:

    x = W y + n        model's estimate = W y + b        regression = W y + v

``n`` is what no reading shows, and both estimates miss it. The model's error ``b`` has zero mean
and a spectrum that is smooth over frequency, and is independent of the regression's error ``v``.
The variances of ``n`` and ``v`` go with ``y* inv(S) y``, where ``S`` is the calibration's
cross-spectrum: they grow as the readings are louder than they were then, or unlike them.
"""

PARTS = 4  # a calibration is cut into at least so many, and each is held out in turn
MOST_PARTS = 8  # that are kept of one set of channels. More would only make the file larger.
SHORTEST, LONGEST = 16, 2048  # samples in a segment: those between are tried, by powers of two

COHERENT = 0.5  # of a channel's power: if the others predict so much, a record is more than noise

RIDGES = (1e-8, 1e-4, 1e-3, 1e-2)
"""Shares of each channel's power that may be unrelated to the others in a later record. These are
tried too, and the first is for round-off alone."""

NEIGHBOURS = 2.0
"""Lines: the standard deviation of the window over which an error's spectrum is taken as even. It
gives about ten degrees of freedom for each segment."""
