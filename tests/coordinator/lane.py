"""Three homes on one phase of a long lane, and its voltages by a closed form."""

import numpy as np

from gridflock.coordinator.limits.feeder import FeederLimits
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.feeder.settings import FeederSettings
from tests.feeder.feeders import write

OHMS = np.array([0.1, 0.3, 0.6])
"""From the transformer to the connections near, middle and far."""
SOURCE_VOLTS = 400 / np.sqrt(3)


def write_lane(folder):
    """The source is stiff, and the cable has the same resistance in every sequence."""
    return write(
        folder / "lane",
        Source="[Source]\nVoltage=11 kV\npu=1\nISC3=300000 A\nISC1=300000 A\n",
        Transformer=("0.25,Delta,Wye,4,1", "100,Delta,Wye,4,1"),
        LineCodes="Name,nphases,R1,X1,R0,X0,C1,C0,Units\ncable,3,1,0.001,1,0.001,0,0,km\n",
        Lines="Name,Bus1,Bus2,Phases,Length,Units,LineCode\n"
        "L1,station,1,ABC,100,m,cable\nL2,1,2,ABC,200,m,cable\nL3,2,3,ABC,300,m,cable\n",
        Loads="Name,numPhases,Bus,phases,Connection\n"
        "near,1,1,A,wye\nmiddle,1,2,A,wye\nfar,1,3,A,wye\n",
        Buscoords=None,
    )


def volts(kw):
    """Ohm's law, for powers with a column for each of the three homes."""
    found = np.full(np.shape(kw), SOURCE_VOLTS)
    for _ in range(50):
        found = SOURCE_VOLTS - (1000 * np.asarray(kw) / found) @ np.minimum.outer(OHMS, OHMS)
    return found


def lane_limits(folder, coordinator=None, homes="abc", **keys):
    feeder = FeederLimits.read(
        FeederSettings(file=write_lane(folder), **keys), dict.fromkeys(homes)
    )
    settings = CoordinatorSettings(**coordinator or {})
    return NetworkLimits(NetworkLimits.of(settings, "Europe/Berlin").transformer, feeder)
