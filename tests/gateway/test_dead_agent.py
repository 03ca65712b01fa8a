"""What a real agent leaves behind on a real Mosquitto when it is killed."""

import asyncio
import sys
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from gridflock.broker.servers import MosquittoBroker
from tests.gateway.appliances import EvccLoadpoint, House, Pump
from tests.gateway.real_broker import connected, started, until
from tests.gateway.rig import write_config


def test_a_killed_agent_leaves_the_car_charging_and_the_thermostat_working(tmp_path, program):
    program("mosquitto")
    car, pump = EvccLoadpoint(10, departure=time.time() + 8 * 3600), Pump(indoor=21.8)
    house, hour = House(appliances=[car, pump]), datetime.now(ZoneInfo("Europe/Berlin"))
    dear, cheap = (f'"{hour + timedelta(hours=hours):%H}:00"' for hours in (0, 2))
    home = f"""
        tariff.buy = {{ {dear} = 0.5, {cheap} = 0.1 }}
        evs = [{{ power_kw = 11 }}]
        heat_pump = {{ power_kw = 3, cop = 3, comfort_c = [19, 23] }}
    """

    async def main(local):
        path = write_config(tmp_path, house.device, home, local=local, community=None)
        async with connected(local, house, time.time) as (_, seen):
            command = sys.executable, "-m", "gridflock", "agent", path
            process = await asyncio.create_subprocess_exec(*command)
            try:
                paused = "evcc/loadpoints/1/mode/set", b"pv"
                await until(lambda: paused in seen and pump.target == 19, 90)
                car.amps = 6
            finally:
                process.kill()
            await process.wait()
            await until(lambda: (car.mode, car.amps, pump.target) == ("now", 16, 21))
        # An evcc that was away from the broker meanwhile gets the release when it is back.
        car.mode, car.amps = "pv", 6
        async with connected(local, house, time.time):
            await until(lambda: car.watts)
            await until(lambda: car.amps == 16)
        assert car.watts == 11040

    with started(MosquittoBroker()) as local:
        asyncio.run(main(local.endpoint))
