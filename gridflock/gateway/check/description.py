"""A sample in words, for the user to compare with the devices' own displays."""

from gridflock.gateway.device_sensors import DeviceSensors
from gridflock.gateway.plant import CarReading, PlantSample
from gridflock.gateway.readings import HomeSensors
from gridflock.gateway.value_sensors import ValueSensor
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.time_grid import local


def describe_sample(sample: PlantSample, sensors: HomeSensors, timezone: str, now: float) -> str:
    parts = [
        f"the grid {_flow(sample.grid_kw, 'gives', 'takes')}",
        f"PV gives {sample.pv_kw:.2f} kW",
    ]
    for name, power_kw in sample.powers_kw.items():
        parts.append(f"{name} {_flow(power_kw, 'takes', 'gives')}")
        if name in sample.cars:
            parts[-1] += _car(sample.cars[name], timezone, now)
        elif name in sensors.devices:
            parts[-1] += _readings(sensors.devices[name])
    return f"{', '.join(parts)}, so the home uses {sample.load_kw:.2f} kW."


def _flow(power_kw: float, positive: str, negative: str) -> str:
    return f"{positive if power_kw >= 0 else negative} {abs(power_kw):.2f} kW"


def _car(car: CarReading, timezone: str, now: float) -> str:
    details = ["plugged in" if car.plugged else "no car"]
    if car.needed_kwh:
        details.append(f"wants {car.needed_kwh:.1f} kWh")
    if car.departure and 0 < car.departure - now < 7 * DAY_SECONDS:
        details.append(f"leaves {local(car.departure, timezone):%a %H:%M}")
    return f" ({', '.join(details)})"


def _readings(device: DeviceSensors) -> str:
    level, details = "", []
    for sensor in device.others:
        key, value = sensor.name.rpartition(".")[2], sensor.last_good or 0.0
        if isinstance(sensor, ValueSensor):
            details.append(f"{key} {value:.1f} {sensor.unit}")
        elif key in ("soc", "level"):
            level = f" at {value:.0%}"
        else:
            details.append(f"{key} {value:.0%}")
    return level + (f" ({', '.join(details)})" if details else "")
