"""The outlier detector, which weights each value by its probability of being good.

`docs/method.md` gives the method as equations. Each step has a module here, which begins with a
frozen class of that step's constants.

====  =================================  =================================
Step  What it does                       Module
====  =================================  =================================
1     Censor the ties at a bound         `ties`
2     Find the neighbours                `neighbours`
3     Krige each value from them         `working_model`
4     Find the hot spots                 `hot_spots`
5     Find the patches                   `patches`
6     Scale the values, and iterate      `iteration`
7     Fit the log variance               `mixture`
8     The even model                     `even`, `normal_mixture`
9     The uneven model                   `uneven`
10    Choose between the two             `detection`
11    Try a shifted log scale            `skew`, `weights`
====  =================================  =================================

To read from the top down, start at `weights.OutlierDetector`. `outliers` holds the public
function, `cleaning` prepares data for robust kriging, and `trend` fits trends that resist outliers.
"""
