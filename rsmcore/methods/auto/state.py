"""What `auto` remembers between rounds."""

from pydantic import model_validator

from rsmcore.methods.auto import constants
from rsmcore.methods.auto.regions import TrustRegion
from rsmcore.methods.protocol import State
from rsmcore.models.metamodels import Hyperparameters
from rsmcore.models.outliers import Outliers
from rsmcore.types import Json


class SurrogateState(State):
    """What it takes to build the models again. Their points are on the scales of `log_inputs`."""

    learned: Hyperparameters | None = None  # None until enough runs have worked
    window: Hyperparameters | None = None  # of the local models, while they are in use
    compared: int = 0  # runs, when local models were last tried
    log_inputs: list[str] = []  # which `auto` takes on a logarithmic scale of its own accord
    rescaled: int = 0  # runs, when other scales were last tried
    outliers: Outliers = Outliers()
    repeat: list[float] | None = None  # a suspected outlier, to run again


class AutoState(SurrogateState):
    """`centre` is that of the best region."""

    regions: list[TrustRegion] = []  # the best first; at most one is not retired
    # Of the active region's centre, as `Optimum` has them.
    violation: float = 0.0
    weights: list[float] = []
    normals: list[list[float]] = []

    # Two earlier values of `centre`, each with the runs until then and the gain that it promised.
    trail: list[tuple[int, list[float], float]] = []
    descending: bool = False  # whether more than that has been gained since the older one
    elsewhere: int = 0  # runs of the rounds that did not go to the best region
    settled: int = 0  # rounds in a row in which it has been within the tolerance

    @model_validator(mode="before")
    @classmethod
    def _with_regions(cls, stored: Json) -> Json:
        """Earlier releases stored one region, and the first of them called its radius "reach"."""
        if "regions" in stored or not stored.get("learned"):
            return stored
        region = {"centre": stored["centre"], "origin": stored["centre"]}
        region["radius"] = stored.get("radius", stored.get("reach", constants.FIRST_RADIUS))
        return stored | {"regions": [region | {"stalled": stored.get("stalled", 0)}]}

    @property
    def active(self) -> int | None:
        """The place in `regions` of the one that gets runs."""
        return next((at for at, region in enumerate(self.regions) if not region.retired), None)
