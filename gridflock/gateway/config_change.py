"""Brings a gateway's store in line with a config that has changed since it was written."""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import ConfigDict

from gridflock.gateway.digest import digest_of
from gridflock.gateway.history_store import (
    CAR_KEY,
    DAY_KEY,
    FIT_KEY,
    STATE_KEY,
    UNDATED,
    GatewayState,
    StoredDay,
)
from gridflock.gateway.meter_log import HOUR_KEY
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.simulated_plant import SyntheticHousehold
from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import Store, StoredRecords
from gridflock.series.rolling_history import DAY_SECONDS

_ASIDE = "aside/"
_MEASURED = tuple(
    DAY_KEY + name for name in ("load", "pv", "water_heaters", "heat_pump", "devices")
)
_LEARNED = HOUR_KEY, "ledger", CAR_KEY, FIT_KEY
_PLANS = "brief", "commitment", "offer/", "replans"


class _AnyRecord(FrozenModel):
    model_config = ConfigDict(extra="allow")


def adapt_store(
    settings: GatewaySettings, store: Store, now: float, tell: Callable[[str], None]
) -> StoredRecords:
    """Drop the plans that were made for another home, and keep a trial's history apart.

    Returns all the records, as they then are.
    """
    stored, simulated = store.read(since=0), settings.device.simulated
    state = GatewayState.load(stored)
    home = settings.home.model_dump(exclude_defaults=True, warnings=False)
    digest = digest_of([home, simulated, settings.id, settings.community])
    if state.home_digest == digest:
        return stored
    # Only simulated devices have a level for PV. A store without a digest tells no more.
    was_simulated = "pv" in state.levels if state.simulated is None else state.simulated
    has_run = (UNDATED, STATE_KEY) in stored
    records: list[StoreWrite] = []
    if may_be_mixed := state.home_digest is None and not simulated:
        records += _without_trial_slots(settings, stored)
    if is_other_plant := has_run and was_simulated != simulated:
        records += _swapped(stored, (*_LEARNED, *(() if may_be_mixed else _MEASURED)))
        state = GatewayState(at=state.at, opted_out=state.opted_out)
        tell(f"the history of the {'real' if simulated else 'simulated'} home is set aside.")
    if is_other_plant or state.home_digest is not None:
        plans = [(day, key) for day, key in stored if day > now and key.startswith(_PLANS)]
        records += [StoreWrite(day, key, None) for day, key in plans]
        tell("its config has changed, so it plans again.")
    state = state.model_copy(update={"home_digest": digest, "simulated": simulated})
    store.write([*records, StoreWrite(UNDATED, STATE_KEY, state)])
    return store.read(since=0)


def _swapped(stored: StoredRecords, prefixes: tuple[str, ...]) -> list[StoreWrite]:
    """Exchange the records in use with those that were set aside."""
    moved = {p: v for p, v in stored.items() if p[1].removeprefix(_ASIDE).startswith(prefixes)}
    records = [StoreWrite(day, key, None) for day, key in moved]
    for (day, key), value in moved.items():
        other = key.removeprefix(_ASIDE) if key.startswith(_ASIDE) else _ASIDE + key
        record = value if isinstance(value, FrozenModel) else _AnyRecord.model_validate(value)
        records.append(StoreWrite(day, other, record))
    return records


def _without_trial_slots(settings: GatewaySettings, stored: StoredRecords) -> Iterator[StoreWrite]:
    """A store without a digest may mix both histories. A trial's load is the generated one."""
    trial = SyntheticHousehold(settings.community, settings.id, settings.timezone, settings.site)
    for (end, key), value in stored.items():
        if key.startswith(_MEASURED) and (load := stored.get((end, f"{DAY_KEY}load"))):
            generated_kw = trial.load_kw(end // DAY_SECONDS - 1)
            is_trial = np.isclose(StoredDay.model_validate(load).values, generated_kw, 1e-9, 0)
            if is_trial.any():
                values = StoredDay.model_validate(value).values
                for place, kept in ((key, ~is_trial), (_ASIDE + key, is_trial)):
                    yield StoreWrite(end, place, StoredDay(values=np.where(kept, values, np.nan)))
