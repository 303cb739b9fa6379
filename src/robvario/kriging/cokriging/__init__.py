"""Cokriging: the prediction of one variable from its own values and from those of others."""
