"""What the linear filters share: their base classes and their smoothers."""
