"""Kriging, cokriging and their validation as users call them, at points and over areas."""
