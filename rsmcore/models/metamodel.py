"""One response's metamodel: its Gaussian process, or another family on the same scale."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rsmcore.formulation import Response
from rsmcore.models import validation
from rsmcore.models.base import CannotFit, Model, Sample
from rsmcore.models.composite import Composite
from rsmcore.models.gaussian_process.data import Sites
from rsmcore.models.gaussian_process.fitting import fit
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.gaussian_process.priors import prior_mean
from rsmcore.models.network import Network
from rsmcore.models.polynomial import Polynomial
from rsmcore.models.radial import RadialBasis, Spline
from rsmcore.models.response import ResponseModel
from rsmcore.models.transform import POWERS, BoxCox
from rsmcore.models.validation import Score, mean_miss
from rsmcore.types import Array, Indices

_OTHERS: dict[str, Callable[[Sample], Model]] = {
    "polynomial": Polynomial,
    "spline": Spline,
    "rbf": RadialBasis,
    "network": Network,
}
FAMILIES = ("kriging", *_OTHERS)
_STRAIGHT = 0.7  # a learned transform whose `log_ratio` is below this is called none
_FARTHEST = 100.0  # half-widths of the runs' span
_AT_ONCE = 2000  # points in a prediction, whose memory grows with them times the model's own


class Metamodel(ResponseModel):
    """The process lends its uncertainty to the other families, which have none of their own.

    From `observed` on, values are in the output's own units, and by distinct point.
    """

    def __init__(
        self, process: ResponseModel, response: Response, family: str = "kriging", scale: str = ""
    ) -> None:
        """`scale` names a transform to take the place of the process's own."""
        self.response, self.family, self.data = response, family, process.data
        self.points, point = np.unique(self.data.points, axis=0, return_inverse=True)
        self._point = point.ravel()  # of each row
        self._share = self.data.count / np.bincount(self._point, self.data.count)[self._point]
        if isinstance(process, GaussianProcess):
            self._means = self.data.mean(process.y)
            self.is_constant = bool(np.ptp(process.y) == 0)
            if scale in ("none", *POWERS) and not (process.binary or self.is_constant):
                process = _on_scale(process, response, scale)
        else:
            seen = _through(process, lambda p: p.transform.forward(p.data.mean(p.y)))
            self._means = process.transform.inverse(seen)
            self.is_constant = bool(np.ptp(self._means) == 0)
        self.process, self.transform = process, process.transform
        self.binary, self.noise_free = process.binary, process.noise_free
        self.model: Model | None = None
        if family != "kriging":
            if self.is_constant or not isinstance(process, GaussianProcess):
                raise CannotFit("the output is constant, or a formula of other models")
            sample = Sample(2 * self.data.sites.coded, process.z, process.gram.noise)
            self.model = _OTHERS[family](sample)

    def predict(self, sites: Sites) -> tuple[Array, Array]:
        mean, variance = self.process.predict(sites)
        if self.model is None:
            return mean, variance
        return self.model.predict(2 * sites.coded), variance + self.departure

    @cached_property
    def departure(self) -> float:
        """How far the family lies from the process at the runs, which counts as its error."""
        assert self.model is not None
        return float(
            np.mean((self.model.predict(self.model.sample.x) - self.process.at_rows[0]) ** 2)
        )

    def covariance(self, a: Sites, b: Sites) -> Array:
        return self.process.covariance(a, b)

    def noise(self, sites: Sites) -> Array:
        return self.process.noise(sites)

    def lack_of_fit(self, remoteness: Array) -> Array:
        return self.process.lack_of_fit(remoteness)

    def se_inflation(self, point: Array, quantile: float) -> float:
        return self.process.se_inflation(point, quantile)

    @property
    def processes(self) -> list[GaussianProcess]:
        return self.process.processes

    @cached_property
    def limit(self) -> float:
        return self.process.limit

    @property
    def variance_inflation(self) -> float:
        return self.process.variance_inflation

    @cached_property
    def df(self) -> float:
        return self.process.df

    def draw(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """(count, n): surfaces that the runs leave possible, by the process."""
        sites = self.data.at(points)
        variances, axes = np.linalg.eigh(self.covariance(sites, sites))
        normal = rng.standard_normal((count, len(points))) * np.sqrt(np.maximum(variances, 0))
        return np.asarray(self.process.mean(sites) + normal @ axes.T)

    @property
    def scale(self) -> str:
        """The transform's name."""
        transform, process = self.transform, self.process
        if not isinstance(transform, BoxCox):
            return "probit"
        if not (transform.log_ratio and isinstance(process, GaussianProcess)):
            return "none"
        named = (name for name in POWERS if transform == _named(process.y, self.response, name))
        return next(named, "shifted log" if abs(transform.log_ratio) > _STRAIGHT else "none")

    @cached_property
    def observed(self) -> Array:
        means = self._by_point(self._means)
        return self._natural(np.full_like(means, means[0]) if self.is_constant else means)

    def bounds(self, points: Array, multiple: float = 0.0) -> Array:
        """Rows: the mean, and the ends of an interval of a `multiple` of its standard error."""
        if self.is_constant:
            return np.full((3, len(points)), self.observed[0])
        found = []
        for part in self._parts(points):
            mean, variance = self.predict(self.data.at(part))
            variance = variance * self.variance_inflation
            se = np.sqrt(variance + self.lack_of_fit(self.data.remoteness(part)))
            half = self.response.sign * multiple * se
            found.append([mean, mean - half, mean + half])
        return self._natural(self.transform.inverse(np.hstack(found)))

    def expected(self, points: Array) -> Array:
        """The first row of `bounds`, in much less time."""
        if self.model is not None or self.is_constant:
            return np.asarray(self.bounds(points)[0])
        means = np.concatenate(
            [self.process.mean(self.data.at(part)) for part in self._parts(points)]
        )
        return self._natural(self.transform.inverse(means))

    @cached_property
    def errors(self) -> Array:
        """Each point's mean less its prediction when it is left out: alone, if that is cheap."""
        if self.family == "network":
            return self._fold_errors
        return self._errors(validation.leave_one_out(len(self.points)))

    @cached_property
    def _fold_errors(self) -> Array:
        return self._errors(validation.leave_r_out(len(self.points)))

    def _errors(self, folds: Sequence[Indices]) -> Array:
        """A point's rows are left out together, or its replicates would predict each other."""
        rows = [np.flatnonzero(np.isin(self._point, fold)) for fold in folds]

        def held_out(process: GaussianProcess) -> Array:
            prior = prior_mean(process.data.sites, process.binary)
            return validation.held_out(process.precision(), process.z, prior, rows)

        if self.is_constant:
            return np.zeros(len(self.points))
        predicted = self.model.held_out(rows) if self.model else _through(self.process, held_out)
        return self.observed - self._natural(self.transform.inverse(self._by_point(predicted)))

    @property
    def standardised_errors(self) -> Array:
        """`errors` over their standard deviations by the process (Dubrule 1983)."""
        sites = self.data.sites
        if isinstance(self.process, GaussianProcess):
            precision = self.process.precision()
        else:  # about that: the run's noise, and the error of a mean that includes the run
            precision = np.diag(1 / (self.noise(sites) / self.data.count + self.predict(sites)[1]))
        sd = np.empty(len(self.points))
        for point in range(len(sd)):
            rows = np.flatnonzero(self._point == point)
            share = self._share[rows]
            sd[point] = np.sqrt(share @ np.linalg.solve(precision[np.ix_(rows, rows)], share))
        predicted = self.response.sign * (self.observed - self.errors - self.response.limit)
        slope = self.transform.slope(self.transform.forward(predicted))
        return np.asarray(self.errors / sd / slope)

    @property
    def q2(self) -> float | None:
        """The share of the points' variance that is predicted when each is left out."""
        if np.isnan(self.errors).any() or np.ptp(self.observed) == 0:
            return None
        size = np.ptp(self.observed)  # so that no square overflows
        return float(1 - np.mean((self.errors / size) ** 2) / np.var(self.observed / size))

    def score(self, chosen: bool = True) -> Score:
        return Score(
            family=self.family,
            transform=self.scale,
            leave_one_out=None if self.family == "network" else mean_miss(self.errors),
            leave_r_out=mean_miss(self._fold_errors),
            q2=self.q2,
            chosen=chosen,
        )

    def _parts(self, points: Array) -> list[Array]:
        """Points absurdly far off are brought nearer, or their squares would overflow."""
        ends = self.data.region.decode(np.array([[-_FARTHEST], [_FARTHEST]]))
        return np.array_split(np.clip(points, *ends), len(points) // _AT_ONCE + 1)

    def _by_point(self, by_row: Array) -> Array:
        return np.asarray(np.bincount(self._point, by_row * self._share))

    def _natural(self, y: Array) -> Array:
        return y * self.response.sign + self.response.limit


def _through(model: ResponseModel, values: Callable[[GaussianProcess], Array]) -> Array:
    """The model at its rows, if each Gaussian process under it had these `values` there."""
    if isinstance(model, GaussianProcess):
        return values(model)
    if not isinstance(model, Composite):
        return model.at_rows[0]
    sources = {source: source.at_rows[0][None] for source in model.sources}
    sources |= {process: values(process)[None] for process in model.processes}
    found = np.broadcast_to(model.function(model.data.sites, sources), (1, len(model.data)))
    return np.asarray(found[0])


def _named(y: Array, response: Response, name: str) -> BoxCox:
    """A power of the output itself, as a transform of the normalised response `y`."""
    natural = BoxCox.of(y * response.sign + response.limit, name)
    return replace(BoxCox.of(y), log_ratio=response.sign * natural.log_ratio, power=natural.power)


def _on_scale(process: GaussianProcess, response: Response, name: str) -> GaussianProcess:
    transform = _named(process.y, response, name)
    start = process.kernel.parameters.tolist()
    return fit(process.data, process.y, transform, start, learn_transform=False)
