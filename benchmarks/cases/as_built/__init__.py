"""Hits on structures that differ from their drawings, simulated and measured.

The simulated truth (``ritz``, ``signals``, ``faults``) shares no code with the package, which
serves only to state what a user would give: the drawn model, the sensors and the record.
"""
