"""Parts of a whole, such as sand, silt and clay.

====  ============================================================  ============
Step  What it does                                                  Module
====  ============================================================  ============
1     Find the whole, and check that each row adds up to it         `shares`
2     Take the log-ratio of each part to the rest                   `log_ratios`
3     Analyse and krige each log-ratio, as any other variable       `result`
4     Bring the maps back, and make them add up                     `prediction`
====  ============================================================  ============

The textbook's coordinates, one fewer than the parts, mix the parts. A zero or a noisy trace then
spoils the map of every other part, and a steady part takes on the errors of the unsteady ones.
"""
