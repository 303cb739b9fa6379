"""An analysis: its results, and the questions that it can answer."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.results import Result, columns_of, title_of
from robvario.analysis.calibration import Predictor, map_warnings
from robvario.analysis.choices import Choice
from robvario.analysis.decisions import NextSamples, Remeasurements, next_samples, worth_remeasuring
from robvario.analysis.detection import DoubtfulGroup
from robvario.analysis.gains import CovariateGain
from robvario.analysis.mapping import default_map, why_no_map
from robvario.analysis.options import Options, with_revision
from robvario.analysis.saving import contents
from robvario.analysis.scenarios import predictive_of
from robvario.analysis.secondary.findings import SecondaryGain, SecondaryVariable
from robvario.analysis.secondary.sums import SecondarySum
from robvario.analysis.sources import Sources, bias_sentences
from robvario.analysis.validation import Guard
from robvario.analysis.verdicts import Chosen, Verdicts, with_arguments
from robvario.data.boxcox import BoxCox
from robvario.data.masks import MaskLike
from robvario.data.polygons import is_polygons
from robvario.data.samples import Covariates, Samples, with_changes
from robvario.detector.outliers import Outliers
from robvario.fitting.result import Fit
from robvario.fitting.uncertainty.result import Intervals
from robvario.io.writing import write_files
from robvario.kriging.krige import TargetOptions, predict
from robvario.kriging.prediction import Prediction, described_as
from robvario.kriging.targets import TargetsLike
from robvario.kriging.validation import Validation, scheme_of
from robvario.models.base import Model
from robvario.simulation.conditional import conditional_fields
from robvario.simulation.stream import FieldStream
from robvario.variography.variogram import Variogram

if TYPE_CHECKING:
    from robvario.analysis.secondary.inputs import Secondary

_ANEW = "Analyse the data again, with keep= or drop=."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Result):
    """All that `analyze` found, ready to predict.

    Attributes
    ----------
    samples : Samples
        As given, less any that were dropped, any copies, and any stray coordinates.
    transform : BoxCox or None
        The scale on which the values are modelled.
    trend : str or None
        The kind of trend that is part of the model.
    variograms : mapping of str to Variogram
        By estimator. Like the `model`, they describe the values after the transform and the trend.
    directions : tuple of Variogram
        The directional variograms, in 2 or 3 dimensions.
    fit : Fit
        The model's parameters, beside the lags that it is checked against.
    intervals : Intervals or None
        Of the parameters. None if there was no bootstrap.
    outliers : Outliers
        On the scale of the input, as are the validation and the predictions.
    doubtful_groups : tuple
        Each has the `rows` of neighbours that stand out together, and the `chance` that they are
        a patch of errors and not a hot spot.
    validation : Validation
        Each sample as the others predict it, left out in a way that is as hard as the map's job.
    rmse : named tuple or None
        In the validation, on the values that are not clear errors: that of this `analysis`, of
        `plain_kriging` and of the `mean`. None for an analysis saved in format 1 or 2.
    covariate_gains : mapping of str to named tuple
        For each covariate, the share by which it lowers the cross-validated RMSE, as its `gain`
        and that figure's `stderr`; and the `rmse_with` it and `rmse_without`, on the model's scale.
    secondary : mapping of str to named tuple
        For each secondary variable: its `transform`, its `n_samples`, the `n_shared` with the
        primary, the `suspect_rows` of its input, and its `weight` in standard deviations.
    secondary_gain : named tuple or None
        As a covariate's gain, for all the secondary variables together, and with the
        `rmse_elsewhere`, between their samples. If it `is_used`, the `model` and the `variograms`
        are those of what they leave unexplained.
    measurement_variance : array of shape (n_rows,) or None
        The known variance of each row's error, in the units of the input squared.
    chance_real : array of shape (n_rows,) or None
        For each flagged row, the chance that its value is real all the same. It is NaN for the
        others. Intervals, chances of exceeding, areas and fields all carry it.
    declustered_mean : float or None
        The samples' mean with each counted by the area about it, and the flagged ones at their
        expected values. Like `chance_real`, it is None for an analysis saved in format 4 or
        earlier.
    verdicts : Verdicts
        The samples that the user has kept or dropped.
    sources : Sources or None
        The bias and the noise of each source, if there are any.
    choices : tuple
        Each has a `topic`, the `choice` and its `reason`.
    warnings : tuple of str
        All that cannot be taken at face value.
    """

    samples: Samples
    transform: BoxCox | None
    trend: str | None
    variograms: Mapping[str, Variogram]
    directions: tuple[Variogram, ...]
    fit: Fit
    intervals: Intervals | None
    outliers: Outliers
    validation: Validation
    choices: tuple[Choice, ...]
    warnings: tuple[str, ...]
    doubtful_groups: tuple[DoubtfulGroup, ...] = ()
    rmse: Guard | None = None
    covariate_gains: Mapping[str, CovariateGain] = field(default_factory=dict)
    secondary: Mapping[str, SecondaryVariable] = field(default_factory=dict)
    secondary_gain: SecondaryGain | None = None
    measurement_variance: Floats | None = None
    chance_real: Floats | None = None
    declustered_mean: float | None = None
    verdicts: Verdicts
    sources: Sources | None = None
    _options: Options | None = None  # What `revise` needs. Files of format 4 or earlier lack it.
    _secondaries: "tuple[Secondary, ...]" = ()  # They are not saved.
    _secondary_sums: tuple[
        SecondarySum, ...
    ] = ()  # What the secondary variables add to the kriged values.
    _offset: Floats | float = 0.0  # The sum of those at each sample.
    _cleaned: Floats  # The values that are kriged, on the model's scale and less the offset.
    _noise: Floats  # The extra variance of each of those.
    _predictor: Predictor | None = None
    _call: str  # What to type to repeat the analysis.

    @property
    def model(self) -> Model:
        """The variogram model, of the values after the transform and the trend."""
        return self.fit.model

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A released pickle has no verdicts."""
        super().__setstate__(state)
        if "verdicts" not in state:
            self.__dict__["verdicts"] = Verdicts(samples=self.samples)

    def revise(
        self,
        *,
        keep: Chosen = None,
        drop: Chosen = None,
        verdicts: str | os.PathLike[str] | None = None,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
    ) -> "Analysis":
        """Analyse the samples again, with some more verdicts.

        The earlier verdicts and options stand. A new verdict on a sample replaces its old one.

        Parameters
        ----------
        keep, drop : array of bool, positions, IDs or mapping, optional
            As for `analyze`.
        verdicts : str or path, optional
            A file of verdicts, as the report writes it.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory, in bytes or with a unit.

        Returns
        -------
        Analysis
            What `analyze` gives with all the verdicts. This one is unchanged.

        Raises
        ------
        InputError
            If a verdict names no sample, or both keeps and drops one. Also for one variable of a
            sheet, and for a saved analysis that has secondary variables or is of format 4 or
            earlier.

        Examples
        --------
        >>> import robvario as rv
        >>> analysis = rv.analyze(rv.example("contaminated"), replicates=0)
        >>> row = int(analysis.outliers.probability.argmax())
        >>> bool(analysis.revise(keep={row: "measured again"}).outliers.flagged[row])
        False
        """
        from robvario.analysis.chain import analyze_samples  # That module makes an Analysis.

        options = options_of(self)
        if options.is_in_sheet:
            raise InputError("This variable was judged with the others of its sheet. Revise that.")
        if self.secondary and not self._secondaries:
            raise InputError(f"A saved analysis does not hold its secondary variables. {_ANEW}")
        options = replace(
            options,
            verdicts=with_arguments(self.verdicts, keep, drop, verdicts),
            call=with_revision(self._call, keep=keep, drop=drop, verdicts=verdicts),
        )
        return analyze_samples(options, Resources.of(threads, memory), self._secondaries)

    def predict(
        self,
        targets: TargetsLike,
        *,
        mask: MaskLike = None,
        groups: str = "likelier",
        keep_all: bool = False,
        target_covariates: Covariates = None,
        neighbors: int | str | None = None,
        radius: float | None = None,
        block: ArrayLike | None = None,
        block_points: int = 4,
        filter_nugget: bool = False,
        mean: float | None = None,
        robust: str | None = None,
        n_fields: int = 1000,
        seed: Seed = 0,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
        client: Any = None,
        progress: bool = False,
        **options: Any,
    ) -> Prediction:
        """Krige, with the likely outliers discounted.

        Parameters
        ----------
        targets : array of shape (n_targets, d), DataFrame, DataArray, Samples, Grid or polygons
            Where to predict, in the coordinates of the samples unless they have a CRS of their own.
            Polygons, from GeoPandas or Shapely, get one mean each.
        mask : polygons, DataArray, path, "hull", array of bool or False, optional
            Predict only the targets inside it, as for `robvario.krige`.
        groups : {"likelier", "keep", "drop"}, default "likelier"
            What to do with the `doubtful_groups`: whichever is the likelier for each, keep them
            all as hot spots, or drop them all as errors.
        keep_all : bool, default False
            Take every sample at its face value, flagged or not, with the same model. That shows
            what the outliers would do to the map.
        target_covariates : array of shape (n_targets, k), or mapping to arrays or maps, optional
            The covariates at the targets, if they have no map and `targets` does not hold them.
        neighbors : int or "all", optional
            How many samples predict each target. By default all of up to 1,000 places do, and
            otherwise a neighbourhood that suits the gaps between them.
        radius : float, optional
            Use only the samples within this distance, along the major axis.
        block : float or array of shape (d,), optional
            Predict the means of blocks with these sides, in the units of the coordinates.
        block_points : int, default 4
            The points along each side that stand for a block.
        filter_nugget : bool, default False
            Predict the field less its nugget.
        mean : float, optional
            A known mean on the model's scale, for simple kriging.
        robust : {"reweighted", "winsorized"}, optional
            A further treatment of outliers, as in `robvario.krige`. It is seldom needed.
        n_fields : int, default 1000
            How many simulated fields give the spread of a polygon's or block's mean.
        seed : int or numpy.random.Generator, default 0
            Of those fields.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory, in bytes or with a unit.
        client : distributed.Client, optional
            A Dask cluster to run on.
        progress : bool, default False
            Show a progress bar.
        **options : None
            Other options of `robvario.krige`. The analysis has settled them, so they must be None.

        Returns
        -------
        Prediction
            On the scale of the input, and within its bounds. For polygons or blocks it is an
            `AreaPrediction`, which has their totals too.

        Warns
        -----
        DataWarning
            If the map is all but constant, runs far outside the range of the data, or has means
            that cannot be trusted. Also if an area's mean hangs on flagged values.

        Examples
        --------
        >>> import robvario as rv
        >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
        >>> kriged = analysis.predict([[30, 30], [45, 10]])
        >>> low, high = kriged.interval(0.95)
        >>> bool((low < kriged.prediction).all() and (kriged.prediction < high).all())
        True
        """
        refuse_options("predict", options)
        if self._secondary_sums and mean is not None:
            raise InputError("An analysis with secondary variables takes no known mean.")
        predictive = predictive_of(
            self,
            Resources.of(threads, memory, client, progress),
            groups=groups,
            keep_all=keep_all,
            mean=mean,
            neighbors=neighbors,
            radius=radius,
            robust=robust,
        )
        request = TargetOptions(
            covariates=target_covariates,
            block=block,
            block_points=block_points,
            filter_nugget=filter_nugget,
            mask=mask,
            n_fields=n_fields,
            seed=seed,
        )
        kriged = predict(predictive, targets, request)
        warnings = []
        if self._predictor and not keep_all:
            is_mapped = ~self.outliers.flagged[self.samples.rows] | (groups == "keep")
            warnings = map_warnings(kriged, self.samples.values[is_mapped])
        for message in warnings:
            warn(message)
        if self._secondary_sums:
            values = kriged.samples.values + self._offset
            kriged = replace(
                kriged,
                samples=with_changes(kriged.samples, values=values),
                secondary=tuple(self.secondary),
            )
        kriged = described_as(kriged, "with every sample kept" if keep_all else "reweighted")
        robust = robust if keep_all else "reweighted"
        return replace(kriged, robust=robust, warnings=(*kriged.warnings, *warnings))

    def simulate(
        self,
        targets: TargetsLike,
        *,
        n_fields: int | None = None,
        seed: Seed = None,
        **options: Any,
    ) -> Floats:
        """Draw conditional fields, in each of which a flagged value is either an error or real.

        Each is a map that the data allow, as rough as the real field. At every target they have
        the distribution that `predict` gives, with its local variance, tails and bounds.

        Parameters
        ----------
        targets : array of shape (n_targets, d), DataFrame, DataArray, Samples or Grid
            Where to simulate.
        n_fields : int, optional
            The number of independent fields. By default there is one, and the result is flat.
        seed : int or numpy.random.Generator, optional
            By default, each call gives other fields.
        **options : dict
            Any other argument of `stream_fields`, such as `mask`, `threads` or `client`.

        Returns
        -------
        array of shape (n_targets,), or (n_fields, n_targets) if `n_fields` is given
            On the scale of the input, and within its bounds. Targets outside a mask have NaN.

        Examples
        --------
        >>> import robvario as rv
        >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
        >>> analysis.simulate([[30, 30], [45, 10]], n_fields=100, seed=1).shape
        (100, 2)
        """
        count = 1 if n_fields is None else n_fields
        fields = self.stream_fields(targets, n_fields=count, seed=seed, **options).to_numpy()
        return fields[0] if n_fields is None else fields

    def stream_fields(
        self,
        targets: TargetsLike,
        *,
        n_fields: int = 100,
        seed: Seed = None,
        mask: MaskLike = None,
        groups: str = "likelier",
        target_covariates: Covariates = None,
        neighbors: int | str | None = None,
        filter_nugget: bool = False,
        method: str | None = None,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
        client: Any = None,
        progress: bool = False,
        **options: Any,
    ) -> FieldStream:
        """Set up the fields of `simulate`, to be drawn one at a time or written to a file.

        Parameters
        ----------
        targets : array of shape (n_targets, d), DataFrame, DataArray, Samples or Grid
            Where to simulate.
        n_fields : int, default 100
            The number of independent fields.
        seed : int or numpy.random.Generator, optional
            By default, each call gives other fields.
        mask : polygons, DataArray, path, "hull", array of bool or False, optional
            Simulate only the targets inside it, as for `robvario.krige`.
        groups : {"likelier", "keep", "drop"}, default "likelier"
            What to do with the `doubtful_groups`, as for `predict`.
        target_covariates : array of shape (n_targets, k), or mapping to arrays or maps, optional
            The covariates at the targets, if they have no map and `targets` does not hold them.
        neighbors : int or "all", optional
            How many samples condition each target. The default is that of `predict`.
        filter_nugget : bool, default False
            Simulate the field less its nugget.
        method : {"cholesky", "circulant", "sequential"}, optional
            As for `robvario.stream_fields`. By default it is the first that suits. The last is
            approximate, and the result's `method` says which was taken.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory, in bytes or with a unit.
        client : distributed.Client, optional
            A Dask cluster to run on.
        progress : bool, default False
            Show a progress bar.
        **options : None
            The analysis has settled the other options of `robvario.stream_fields`.

        Returns
        -------
        FieldStream
            The fields, of which none has been drawn yet. They stay within `memory`.

        Examples
        --------
        >>> import robvario as rv
        >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
        >>> grid = rv.Grid.covering(analysis.samples, cell_size=2)
        >>> analysis.stream_fields(grid, n_fields=500, seed=1)
        500 conditional fields of yield at 992 targets
        """
        refuse_options("stream_fields", options)
        resources = Resources.of(threads, memory, client, progress)
        return conditional_fields(
            predictive_of(self, resources, groups=groups, neighbors=neighbors),
            targets,
            n_fields=n_fields,
            seed=seed,
            method=method,
            mask=mask,
            target_covariates=target_covariates,
            filter_nugget=filter_nugget,
        )

    def next_samples(
        self,
        n: int,
        targets: "TargetsLike | None" = None,
        *,
        limit: float | None = None,
        mask: MaskLike = None,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
    ) -> NextSamples:
        """Suggest where to sample next.

        The places are those that together most reduce the map's mean variance, on the scale of the
        input. With a `limit`, they most reduce the area that is expected to be on its wrong side.

        Parameters
        ----------
        n : int
            How many places, at most 500.
        targets : array of shape (n_targets, d), DataFrame, DataArray, Samples or Grid, optional
            The map, whose points are also the candidates. Over 1,200 of them are gathered into so
            many compact blocks, or into 8 for each place, and each block offers its central point.
            By default it is the map of the report.
        limit : float, optional
            On the scale of the input.
        mask : polygons, DataArray, path or "hull", optional
            The part of the map that matters, and in which to sample.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory, in bytes or with a unit.

        Returns
        -------
        NextSamples
            The places, the most useful first, and what each is expected to gain.

        Examples
        --------
        >>> import robvario as rv
        >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
        >>> analysis.next_samples(3, limit=4.5).to_frame().columns.tolist()
        ['rank', 'x', 'y', 'misclassified_share']
        """
        resources = Resources.of(threads, memory)
        return next_samples(self._map_of(targets, mask, resources), n, limit, resources)

    def worth_remeasuring(
        self,
        targets: "TargetsLike | None" = None,
        *,
        limit: float | None = None,
        mask: MaskLike = None,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
    ) -> Remeasurements:
        """Rank the flagged samples by how much the map would change if their values were confirmed.

        Parameters
        ----------
        targets : array of shape (n_targets, d), DataFrame, DataArray, Samples or Grid, optional
            The map. By default it is that of the report.
        limit : float, optional
            Rank them by the share of the map that would cross this limit.
        mask : polygons, DataArray, path or "hull", optional
            The part of the map that matters.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory, in bytes or with a unit.

        Returns
        -------
        Remeasurements
            A row for each flagged sample, the most important first.

        Examples
        --------
        >>> import robvario as rv
        >>> analysis = rv.analyze(rv.example("contaminated"), replicates=0)
        >>> change = analysis.worth_remeasuring().map_change
        >>> bool(change[0] > change[-1] > 0)
        True
        """
        resources = Resources.of(threads, memory)
        return worth_remeasuring(self, self._map_of(targets, mask, resources), limit, resources)

    def _map_of(
        self, targets: "TargetsLike | None", mask: MaskLike, resources: Resources
    ) -> Prediction:
        """The prediction at these targets, or on the default map. Polygons act as its mask."""
        options: dict[str, Any] = {"threads": resources.threads, "memory": resources.memory}
        if is_polygons(targets) and mask is None:
            targets, mask = None, targets
        if targets is not None:
            return self.predict(targets, mask=mask, **options)
        kriged = default_map(self, mask, **options)
        if kriged is None:
            raise InputError(f"{why_no_map(self.samples)} Give the targets.")
        return kriged

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        report: bool = True,
        limit: float | None = None,
        mask: MaskLike = None,
    ) -> None:
        """Write analysis.json for `load_analysis`, model.json, two tables and report.html.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Files of these names in it are replaced.
        report : bool, default True
            Whether to write report.html, which takes some seconds.
        limit : float, optional
            The report then maps the chance of exceeding it, and gives the area above it.
        mask : polygons, DataArray, path, "hull" or False, optional
            The part of the report's map to show. By default it is what lies near the samples.
        """
        files = contents(self)
        if report:
            from robvario.report.page import page_of  # Matplotlib is slow to import.

            files["report.html"] = page_of(self, limit=limit, mask=mask)
        write_files({Path(folder) / name: content for name, content in files.items()})

    def _title(self) -> str:
        return f"Analysis of {len(self.samples):,} samples of {self.samples.label}: {self.model}"

    def _columns(self) -> dict[str, Any]:
        columns = columns_of(self.intervals or self.fit)
        del columns["stderr"]
        return columns

    def _notes(self) -> tuple[str, ...]:
        robust = self.variograms["reweighted"].gamma
        classical = self.variograms["matheron"].gamma
        known = np.isfinite(robust) & (classical > 0)
        ratio = np.median(robust[known] / classical[known]) if known.any() else 1.0
        if self.rmse:
            accuracy = (
                f"{scheme_of(self.validation)} validation predicts all but the clear errors "
                f"with an RMSE of {self.rmse.analysis:.4g}. Plain kriging has "
                f"{self.rmse.plain_kriging:.4g}, and the mean {self.rmse.mean:.4g}."
            )
        else:
            errors = self.validation.error[~self.outliers.flagged]
            accuracy = (
                "Left out one at a time, the other points are predicted with an RMSE of "
                f"{np.sqrt(np.nanmean(errors**2)):.4g}."
            )
        return (
            f"{title_of(self.outliers)}. "
            f"The reweighted variogram is {ratio:.0%} of the classical one.",
            accuracy,
            *([f"{title_of(self.verdicts)}, as you asked."] if self.verdicts else []),
            *(bias_sentences(self.sources) if self.sources else []),
            *(f"{c.topic.capitalize()}: {c.choice}, because {c.reason}" for c in self.choices),
            *self.warnings,
        )


def options_of(analysis: Analysis) -> Options:
    """What was asked of an analysis, for one that is to be revised."""
    if analysis._options is None:
        raise InputError(f"This analysis was saved without its options. {_ANEW}")
    return analysis._options


def call_of(analysis: Analysis) -> str:
    """What to type to repeat an analysis."""
    return analysis._call


def refuse_options(method: str, options: Mapping[str, Any]) -> None:
    """Refuse keyword arguments that a method of an analysis does not take."""
    for name, value in options.items():
        if value is not None:
            is_of_analyze = name in (
                "measurement_variance",
                "model",
                "trend",
                "transform",
                "covariates",
                "keep",
                "drop",
                "source",
            )
            advice = " Give it to `analyze`." if is_of_analyze else ""
            raise InputError(f"`{method}` has no option `{name}`.{advice}")
