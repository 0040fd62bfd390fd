"""What a network must meet to host some PV or some cars."""

from dataclasses import dataclass, field

from seculex_batch.errors import require
from seculex_batch.schemes.compare import SCHEMES


@dataclass(frozen=True)
class Hosting:
    """`analysis=hosting`."""

    curtailment: float = 0.03
    shortfall: float = 0.01
    violations: str = "caused"
    schemes: list[str] = field(default_factory=lambda: list(SCHEMES))
    pv: bool = True
    cars: bool = True
    tolerance: float = 0.015
    max_scale: float = 1000.0

    def __post_init__(self) -> None:
        for key in ("curtailment", "shortfall"):
            share = getattr(self, key)
            require(0 <= share < 1, f"analysis.{key} is {share}; it is a share, as 0.03 for 3 %")
        require(
            self.violations in ("caused", "all"),
            f"analysis.violations is {self.violations!r}; choose caused or all",
        )
        require(
            bool(self.schemes) and set(self.schemes) <= set(SCHEMES),
            f"analysis.schemes is {self.schemes}; list some of {', '.join(SCHEMES)}",
        )
        require(self.pv or self.cars, "analysis.pv and analysis.cars are both false; keep one")
        require(1e-4 <= self.tolerance <= 0.5, "analysis.tolerance must be from 0.0001 to 0.5")
        require(1 <= self.max_scale <= 1e6, "analysis.max_scale must be from 1 to 1,000,000")

    def allowed_loss(self, device: str) -> float:
        """The share of the PV that may be curtailed, or of the cars' energy that they may lack."""
        return self.curtailment if device == "pv" else self.shortfall
