"""What `calibrate` found."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Figure:
    topic: str
    name: str
    values: list[float]
    sigmas: list[float]
    unit: str
    verdict: str  # "changed", "as stated", or "not shown".

    @property
    def text(self) -> str:
        pairs = zip(self.values, self.sigmas, strict=True)
        numbers = ", ".join(f"{value:.4g} ± {sigma:.2g}" for value, sigma in pairs)
        return f"{numbers} {self.unit}".rstrip()


@dataclass
class Calibrated:
    parameters: dict[str, Any] = field(default_factory=dict)  # By full name.
    figures: list[Figure] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)  # The motion that would show the rest.
    warnings: list[str] = field(default_factory=list)
