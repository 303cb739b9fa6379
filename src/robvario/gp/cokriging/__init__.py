"""The systems of cokriging, global and local."""
