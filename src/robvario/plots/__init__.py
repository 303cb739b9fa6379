"""Plots of results. Each `draw_` function takes Matplotlib axes and a result."""
