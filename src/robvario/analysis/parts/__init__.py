"""Parts of a whole, such as sand, silt and clay.

`shares` finds the whole, and the log-ratio of each part to the rest. Each log-ratio is analysed and
kriged as any other variable is, and `prediction` brings the maps back and makes them add up.

The textbook's coordinates, one fewer than the parts, mix the parts. A zero or a noisy trace then
spoils the map of every other part, and a steady part takes on the errors of the unsteady ones.
"""
