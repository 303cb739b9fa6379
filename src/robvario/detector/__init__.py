"""The outlier detector, which weights each value by its probability of being good.

`docs/method.md` gives the equations. A module begins with a frozen class of its constants.

==========  =======================================================  ===========================
Part        What it does                                             Module
==========  =======================================================  ===========================
Model       Good values and errors, as a mixture                     `mixture`, `even`, `uneven`
Inference   Krige each value from its neighbours, and reweight       `neighbours`, `iteration`
            Choose between the even and the uneven field             `detection`
Safeguards  Censor the ties at a bound                               `censoring`
            Test groups as a whole                                   `hot_spots`, `patches`
            Try a shifted log scale                                  `skew`, `weights`
==========  =======================================================  ===========================

To read from the top down, start at `weights.OutlierDetector`. `outliers` holds the public
function, `cleaning` prepares data for robust kriging, `trend` fits trends that resist outliers, and
`across` judges the cells of a sheet.
"""
