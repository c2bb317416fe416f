"""The likelihood of any number of states that noise reaches, by a guided particle filter."""

from dataclasses import dataclass, replace

from workbench.plugin import Course, Density, Driven, Model, Paths, Told

from .paths.form import SmallSteps
from .stepped import Substepped

MOST_PARTICLES = 2**20
EXTRAPOLATED = 8  # With so many substeps, their bias matters more than the noise that extrapolation adds.
FOR_A_MODE = 32
MULTIPLE = 16  # Groups of opposite pairs.


@dataclass(frozen=True)
class Particle(Substepped):
    """A guided particle filter, for any number of states, however they are measured; reports its Monte Carlo error."""

    name = "particle"
    most_substeps = 256
    observations = None
    any_law = censoring = True
    particles: int = 512  # For each unit; rounded up to a multiple of 16.
    substeps: int = 2  # For each gap between records, to begin with.
    tolerance: float = 0.05  # They are doubled until that changes the log-likelihood by less, or only by chance.

    def __post_init__(self) -> None:
        self.require_range("particles", 2 * MULTIPLE, MOST_PARTICLES)
        super().__post_init__()

    def derive(self, model: Model) -> Driven:
        form, count = Sampled.of(model), -(-self.particles // MULTIPLE) * MULTIPLE
        steps = "exact steps" if form.moves.exact else f"{self.substeps} substeps"
        levels = form.extrapolated(self.substeps, (0.5, 1) if self.substeps >= EXTRAPOLATED else (1,))
        description = f"particle ({count} particles, {steps})"
        return form.variant(substeps=self.substeps, levels=levels, particles=count, description=description)

    def for_sampling(self, model: Model) -> Density:
        """These particles only find the mode. A sampler chooses its own number."""
        return replace(self, particles=FOR_A_MODE)


class Sampled(SmallSteps):
    name = Particle.name
    is_random = True
    particles: int

    def paths(self, course: Course, told: Told) -> Paths:
        from .particles.paths import Swarms
        from .particles.twists import Twists

        return Swarms(self.kernels(Twists, told), course, self.particles)
