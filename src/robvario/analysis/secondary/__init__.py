"""The steps that `secondary=` adds to an analysis. Start at `chain.py`."""
