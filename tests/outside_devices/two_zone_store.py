"""A heat store with two zones. It is written as another package would write a device.

The element heats the lower zone, heat rises into the upper one, and the house draws from there.
"""

from math import exp

from gridflock.device import (
    Column,
    Device,
    DevicePower,
    Input,
    Positive,
    Quantity,
    SlackPriority,
    State,
    clip,
)


class TwoZoneStore(Device):
    kind = "two_zone_store"

    power_kw: Positive
    capacity_kwh: Positive
    rise_per_hour: Positive = 2.0
    draw: Quantity

    def declare_states(self):
        return {
            "upper_kwh": State(self.capacity_kwh / 2, "kWh", 0, self.capacity_kwh, 1, "upper"),
            "lower_kwh": State(0.0, "kWh", 0, self.capacity_kwh, 1, "lower"),
        }

    def declare_inputs(self):
        return {"draw_kw": Input(self.draw, "heat", reading="draw")}

    def declare_columns(self):
        return {
            "store_kw": Column("Heat store"),
            "upper_kwh": Column("Heat in the upper zone", "kWh"),
            "lower_kwh": Column("Heat in the lower zone", "kWh"),
        }

    def _step(self, upper, lower, power_kw, draw_kw, hours):
        """Both zones after a step. It takes numbers and expressions alike."""
        kept = exp(-self.rise_per_hour * hours)
        lower_after = lower * kept + power_kw * ((1 - kept) / self.rise_per_hour)
        return upper + lower - lower_after + (power_kw - draw_kw) * hours, lower_after

    def add_to(self, program, start):
        draw_kw, first = start.given_kw["draw_kw"], start.level
        power = program.variable(0, self.power_kw)
        upper, lower = (program.variable(0, self.capacity_kwh) for _ in range(2))
        warning = "the store lacks {energy:.3g} kWh {when}."
        lacking = program.slack(SlackPriority.DEMAND, warning, most=draw_kw)
        before = upper.previous(first["upper_kwh"]), lower.previous(first["lower_kwh"])
        after = self._step(*before, power, draw_kw - lacking, program.grid.hours)
        program.equal(upper, after[0])
        program.equal(lower, after[1])
        program.at_most(upper + lower, max(self.capacity_kwh, sum(first.values())))
        if program.midnights is None:
            warning = "the store ends the day {most:.3g} kWh short {when}."
            program.end_at_least(upper + lower, self.capacity_kwh / 2, warning)
        return DevicePower(power, 0, self.power_kw, level={"upper_kwh": upper, "lower_kwh": lower})

    def _power_for(self, total_kwh, level, given_kw, hours):
        missing_kw = (total_kwh - sum(level.values())) / hours
        return clip(missing_kw + given_kw["draw_kw"], 0, self.power_kw)

    def limits(self, level, given_kw, hours):
        return 0, self._power_for(self.capacity_kwh, level, given_kw, hours)

    def unattended(self, level, given_kw, hours):
        return self._power_for(self.capacity_kwh / 2, level, given_kw, hours)

    def advance(self, level, power_kw, given_kw, hours):
        before = level["upper_kwh"], level["lower_kwh"]
        upper, lower = self._step(*before, power_kw, given_kw["draw_kw"], hours)
        return {"upper_kwh": max(upper, 0.0), "lower_kwh": lower}

    def columns(self, power_kw, levels, given_kw, hours):
        return {"store_kw": power_kw} | {name: path[1:] for name, path in levels.items()}
