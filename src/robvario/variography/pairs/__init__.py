"""Which points pair up, and in which bin each pair falls.

Terms
-----
bin
    A lag of a variogram, or a cell of a variogram map.
cone
    The pairs that lie along one direction. With no direction, one cone holds all pairs.
tile
    128 nearby points. Two tiles that are too far apart are skipped without measuring any pair.
leaf, twig, branch
    8 nearby points, 64 and 512: the levels of a hierarchy of tiles.
walk
    One pass over all the pairs in range. It sums them, stores them or fills histograms.
bucket
    An interval of a histogram of differences.

Where to look
-------------
`source` has the interface, and `choosing` picks one of its implementations:

- `scattered` runs the kernel in `walk`, which is built from `tiles`, `geometry` and `accumulators`.
  On many points a `descent` through the `hierarchy` replaces the walk.
- `lattice` serves points on a grid, with `lattice_fft`.
- `lon_lat` serves a grid in longitude and latitude.

`sampler` draws pairs at random instead. `binning` defines the bins, `placing` applies them to
listed offsets, and `histogram` holds the differences of lags that do not fit in memory.

In the kernels, `a` and `b` number two tiles, `i` is a point of tile a, and `j` a point of tile b.
"""
