"""Where each incident wave's power goes: wanted orders, unwanted ones, and heat in each material."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.spec import Spec
from pipeline.targets.solutions import Column, Outgoing, Wave
from scattering.channels import Channel, Illumination
from scattering.losses import Losses

LossesOf = Callable[[Illumination, Channel], Losses]


@dataclass(frozen=True)
class PowerBudget:
    """Shares of the incident power, which add up to 1. With no target, every order counts as wanted."""

    wave: Wave
    wanted: float
    unwanted_orders: float
    slabs: float
    pattern: float
    ground: float


def wanted_orders(spec: Spec, wave: Wave) -> list[Outgoing] | None:
    """Those that a target wants to carry power, the strongest first; None if no target names this wave."""
    targets = [
        target
        for target in spec.targets
        if (target.polarization, target.from_below) == (wave.polarization, wave.from_below)
        and target.incidence.low <= wave.incidence <= target.incidence.high
        and target.frequency.low <= wave.frequency <= target.frequency.high
    ]
    powers = {
        Outgoing(target.side, target.order): 1.0 if target.power is None else target.power
        for target in targets
        if target.order is not None and target.power != 0
    }
    return sorted(powers, key=powers.__getitem__, reverse=True) if targets else None


def power_budget(spec: Spec, wave: Wave, verdict: Column, losses_of: LossesOf) -> PowerBudget:
    """The totals are the verdict's. A quicker model may say how the heat is shared."""
    orders, leaving = wanted_orders(spec, wave), float(verdict.total_power)
    powers = dict(zip(verdict.outgoing, (np.abs(verdict.s) ** 2).tolist(), strict=True))
    wanted = leaving if orders is None else sum(powers.get(order, 0.0) for order in orders)
    absorbed, heat = max(0.0, 1 - leaving), np.zeros(3)
    if absorbed > 1e-6:
        heat = np.maximum(losses_of(wave.illumination, wave.channel), 0)
        heat[0] *= any(slab.loss_tangent for slab in spec.slabs)
    return PowerBudget(wave, wanted, leaving - wanted, *(absorbed * heat / (heat.sum() or 1)).tolist())
