"""An electric car that charges at home."""

import numpy as np

from gridflock.agents.devices.device import Device, Flow, clip
from gridflock.agents.planning.program import Firmness
from gridflock.config.settings import Positive, Share
from gridflock.series.quantity import Quantity


class Car(Device):
    kind = "car"

    capacity_kwh: Positive
    power_kw: Positive
    level_start: Share = 0.8
    driving: Quantity

    @property
    def first_level(self):
        return self.level_start

    @property
    def schedule(self):
        return self.driving

    def add_to(self, program, start):
        most_kw = np.where(start.given_kw > 0, 0, self.power_kw)
        charge = program.variable(0, most_kw)
        level = program.variable(0, 1)
        warning = "the car lacks {energy:.3g} kWh {when}."
        lacking = program.slack(Firmness.DEMAND, warning, most=start.given_kw)
        gained_kwh = (charge - start.given_kw + lacking) * program.grid.hours
        program.equal(level, level.previous(start.level) + gained_kwh / self.capacity_kwh)
        program.end_at(level, self.level_start, "the car misses level_start by {most:.3g} {when}.")
        return Flow(charge, 0, most_kw)

    def limits(self, level, given_kw, hours):
        room_kw = (1 - level) * self.capacity_kwh / hours
        return 0, 0 if given_kw > 0 else clip(room_kw, 0, self.power_kw)

    def uncontrolled(self, level, given_kw, hours):
        missing_kw = (self.level_start - level) * self.capacity_kwh / hours
        return clip(missing_kw, *self.limits(level, given_kw, hours))

    def advance(self, level, power_kw, given_kw, hours):
        return max(level + (power_kw - given_kw) * hours / self.capacity_kwh, 0)

    def columns(self, power_kw, levels, given_kw, hours):
        return {"car_kw": power_kw, "car_level": levels[1:]}
