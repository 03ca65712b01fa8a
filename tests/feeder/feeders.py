"""A small feeder in the IEEE layout, and ways to write and read it with changes."""

import numpy as np
import pytest

from gridflock.config.errors import InputError
from gridflock.feeder.power_flow import PowerFlow
from gridflock.feeder.read import read_feeder
from gridflock.feeder.settings import FeederSettings

STREET = {
    "Source": "[Source]\nVoltage=11 kV\npu=1.02\nISC3=3000 A\nISC1=2500 A\n",
    "Transformer": """\
Name,phases,bus1,bus2,kV_pri,kV_sec,MVA,Conn_pri,Conn_sec,%XHL,% resistance
TR1,3,SourceBus,station,11,0.4,0.25,Delta,Wye,4,1
""",
    "LineCodes": """\
Name,nphases,R1,X1,R0,X0,C1,C0,Units,normamps
main,3,0.2,0.07,0.8,0.3,0,0,km,250
thin,3,0.6,0.08,2.1,0.3,0,0,km,120
""",
    "Lines": """\
Name,Bus1,Bus2,Phases,Length,Units,LineCode
L1,station,joint,ABC,100,m,main
L2,joint,corner,ABC,50,m,thin
L3,end,corner,ABC,200,m,main
L4,corner,spare,ABC,30,m,thin
""",
    "Loads": """\
Name,numPhases,Bus,phases,Connection
ash,1,end,A,wye
beech,1,end,B,wye
cedar,3,corner,ABC,wye
""",
    "Buscoords": "Busname,x,y\nstation,0,0\njoint,100,0\ncorner,150,0\nend,150.5,-200\n",
}


def write(folder, **changes):
    """A change is a file's whole text, a pair of old and new text, or None for no file."""
    folder.mkdir(exist_ok=True)
    for name, text in (STREET | changes).items():
        if isinstance(text, tuple):
            assert text[0] in STREET[name]
            text = STREET[name].replace(*text)
        if text is not None:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8", newline="")
    return folder


def read(path, **settings):
    return read_feeder(FeederSettings(file=path, **settings))


def refusal(path, **settings):
    with pytest.raises(InputError) as raised:
        read(path, **settings)
    return str(raised.value)


def flow_of(feeder, power_factor=1.0):
    """With a home on each connection, named after it."""
    return PowerFlow(feeder, {c.name: c.name for c in feeder.connections}, power_factor)


def street_volts(path):
    return flow_of(read(path)).solve(np.array([[-8.0, 3.0, 12.0]])).volts[0]
