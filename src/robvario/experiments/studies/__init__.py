"""The experiments of five papers, run through the public interface.

Each paper has a module, whose constants are the design of its `STUDY`. Its page in the manual says
where that design departs from the paper's. The papers' own numbers are in `published/`.
"""
