"""A feeder whose voltages can be worked out by hand: two lines of 0.5 Ω, from a stiff 240 V."""

from math import sqrt

SOURCE_VOLTS, OHMS = 240, 0.5
FILES = {
    "Source.csv": f"Voltage={SOURCE_VOLTS * sqrt(3)} V\npu=1\nISC3=1e7 A\n",
    "LineCodes.csv": "Name,R1,X1,R0,X0,Units\nwire,1,0,1,0,km\n",
    "Lines.csv": "Name,Bus1,Bus2,Length,Units,LineCode\n"
    "first,SourceBus,middle,500,m,wire\nsecond,middle,end,500,m,wire\n",
    "Loads.csv": "Name,Bus,phases\nfar,end,A\nnear,middle,A\n",
}


def write_lane(folder):
    folder.mkdir(exist_ok=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


def far_kw(volts):
    """The far home's import at which it has this voltage, while the near home draws nothing."""
    return volts * (SOURCE_VOLTS - volts) / (2 * OHMS) / 1000


def far_volts(kw):
    return (SOURCE_VOLTS + sqrt(SOURCE_VOLTS**2 - 8000 * OHMS * kw)) / 2
