"""The steps that `secondary=` adds to an analysis. Start at `workflow.py`."""
