"""What the readers assume, or leave out, in the same way for each format."""

from collections.abc import Sequence
from math import sqrt

from gridflock.feeder.findings import Findings
from gridflock.feeder.network import PHASES
from gridflock.feeder.wording import listing, named

ZERO_SEQUENCE_RATIO = 4.0
"""Z0 = Z1 + 3 Zn, for a neutral conductor like the phases' and no return through earth."""
STIFF_SOURCE_VA = 1e12
"""The short-circuit power of a source that holds its voltage."""
NO_TAPS = dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0.0)


def transformer_amps(rated_va: float, low_volts: float) -> float:
    return rated_va / (sqrt(3) * low_volts)


def parse_phases(text: str) -> str | None:
    """Such as "AC" for "c, a" or "ACN", or None if the text names no phases."""
    letters = [letter for letter in text.upper() if letter not in "N ,-+"]
    phases = "".join(phase for phase in PHASES if phase in letters)
    return phases if phases and len(phases) == len(letters) else None


def warn_of_zero_sequence(lines: Sequence[str], findings: Findings) -> None:
    if lines:
        findings.warn(
            f"there is no zero-sequence impedance for {named('line', 'lines', lines)}. It is "
            f"taken as {ZERO_SEQUENCE_RATIO:g} times the positive-sequence one. Add it if homes "
            "are on single phases."
        )


def warn_of_unknown_phases(loads: Sequence[str], findings: Findings) -> None:
    if loads:
        findings.warn(
            f"the file gives no power on any phase of {named('load', 'loads', loads)}, so all "
            "three phases are used. Give a single-phase load some power on its phase."
        )


def warn_of_loads_switched_off(loads: Sequence[str], findings: Findings) -> None:
    if loads:
        findings.warn(f"no home can use what is out of service: {named('load', 'loads', loads)}.")


def warn_of_left_out(table: str, names: Sequence[str], findings: Findings) -> None:
    if names:
        findings.warn(
            f"the power flow leaves out {table} {listing(names)}. Only homes draw or feed in "
            "power, and taps stay where they are."
        )


def refuse_unsupported(table: str, names: Sequence[str], findings: Findings) -> None:
    if names:
        findings.problem(
            f"{table} {listing(names)} cannot be modelled. Use lines and two-winding "
            "transformers, or keep only the network behind the community's transformer."
        )
