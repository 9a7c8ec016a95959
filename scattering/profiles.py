"""Sheet admittance along one period, in siemens at the design frequency."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FourierProfile:
    """Y(z) = Σ g_m exp(−j m β z)."""

    coefficients: tuple[complex, ...]  # g_m for m = −M … M


@dataclass(frozen=True)
class SteppedProfile:
    """Equal steps, the first starting at z = 0."""

    steps: tuple[complex, ...]


Profile = FourierProfile | SteppedProfile
