"""A home that changes its battery, leaves its trial, starts alone, or joins a community."""

import io
import shutil
import tarfile
import zipfile

import numpy as np
import pytest

from gridflock.config.errors import InputError
from gridflock.gateway.history_store import STATE_KEY, UNDATED, GatewayState
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.messages import CommitRequest
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import PERMANENT
from gridflock.series.time_grid import TimeGrid
from tests.broker.deployed import gridflock, init
from tests.gateway.rig import BATTERY, CHEAP_NOW, NIGHT, write_config
from tests.gateway.systems import SimulatedOnly, Victron
from tests.gateway.test_safety import commit

REPLANS = "replan_minutes = 30"


def load_kw(home, start=NIGHT):
    return home.gateway.measured["load"].over(TimeGrid(int(start), 300, 2))


def today(home):
    return home.gateway.agent.plan_store[home.gateway.timetable.day_of(home.now).end]


def test_g11_another_battery_gets_another_plan_and_asks_for_a_commitment(rig):
    home = rig(Victron()).run(700)
    commit(home)
    home.gateway.store.write(
        home.gateway.agent.plan_store.record_commitment(
            today(home).commitment.offer.grid.end, today(home).commitment
        )
    )
    assert today(home.reconfigure(home.system)).commitment

    smaller = BATTERY.replace("power_kw = 5", "power_kw = 2")
    home.reconfigure(home.system, home=f"{smaller}\n{CHEAP_NOW}").outgoing.clear()
    home.run(120)
    assert home.gateway.plan(home.now).powers_kw["battery"][-40:].min() >= -2
    assert home.gateway.plan(home.now).powers_kw["battery"].max() == pytest.approx(2, abs=1e-3)
    assert not today(home).commitment and isinstance(home.outgoing[0], CommitRequest)
    assert load_kw(home) == pytest.approx(1.2)


def test_g11_a_trial_s_plan_history_and_ledger_are_set_aside_and_come_back(rig):
    home = rig(SimulatedOnly(), top=REPLANS).run(1900)
    trial_kw, ledger = load_kw(home), home.store.read(0)[PERMANENT, "ledger"]
    home.reconfigure(Victron(), top=REPLANS)
    assert home.gateway.plan_in_force(home.now) is None and not home.gateway.agent.ledger.accounts
    assert np.isnan(load_kw(home)).all() and home.gateway.savings.totals(home.now) == (0, 0)

    home.run(1200).reconfigure(SimulatedOnly(), top=REPLANS)
    assert load_kw(home).tolist() == trial_kw.tolist()
    assert home.store.read(0)[PERMANENT, "ledger"] == ledger
    assert load_kw(home.reconfigure(Victron(), top=REPLANS), NIGHT + 2100) == pytest.approx(1.2)


def test_g11_in_a_store_that_mixes_both_the_trial_s_slots_are_told_by_their_values(rig):
    """An earlier release kept no note of the preset."""
    home = rig(SimulatedOnly()).run(900)
    home.gateway.measured["load"].write(int(NIGHT) + 900, np.array([0.41, 0.42]))
    home.gateway.save(home.now)
    released = GatewayState(at=home.now, levels={"battery": 0.2})
    home.store.write([StoreWrite(UNDATED, STATE_KEY, released)])
    home.gateway.save = lambda now: None
    home.reconfigure(Victron())
    assert np.isnan(load_kw(home)).all() and load_kw(home, NIGHT + 900).tolist() == [0.41, 0.42]


def test_a_home_alone_re_plans_and_later_joins_with_its_history(rig):
    home = rig(Victron(), community=None).run(1900)
    assert home.gateway.plan_in_force(home.now).grid.start == NIGHT + 1800
    assert home.system.battery > 3000 and home.gateway.debt is None
    saved = home.gateway.savings.totals(home.now)

    home.reconfigure(home.system, top=REPLANS)
    assert load_kw(home) == pytest.approx(1.2)
    assert home.gateway.savings.totals(home.now) == saved != (0, 0)
    commit(home.run(60))
    assert today(home).commitment and today(home).negotiation_inputs.responsive


def test_a_community_without_its_broker_is_a_mistake_and_not_a_home_alone(tmp_path):
    path = write_config(tmp_path, Victron.device, community=None, top='community = "street"')
    with pytest.raises(InputError, match="broker is missing"):
        GatewaySettings.read(path)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return init(tmp_path_factory.mktemp("joining") / "street", "oak,elm")


def joined(folder, file):
    top = f'community_file = "{file}"'
    return GatewaySettings.read(write_config(folder, Victron.device, community=None, top=top))


@pytest.mark.parametrize("form", ["tar", "gztar", "zip", "folder"])
def test_a_community_s_file_gives_the_id_the_timetable_and_the_certificates(street, tmp_path, form):
    source = street / "homes/oak"
    file = source if form == "folder" else shutil.make_archive(tmp_path / "oak", form, source)
    settings, given = joined(tmp_path, file), GatewaySettings.read(source / "agent.toml")
    assert (settings.id, settings.timetable()) == ("oak", given.timetable())
    assert settings.broker.url == given.broker.url and settings.device.preset == "victron"
    assert settings.broker.key_file.read_bytes() == given.broker.key_file.read_bytes()
    assert settings.broker.key_file.stat().st_mode & 0o077 == 0 and settings.broker.endpoint()


def test_a_renewed_certificate_beside_the_file_replaces_the_one_in_it(street, tmp_path):
    file = shutil.make_archive(tmp_path / "oak", "tar", street / "homes/oak")
    before = joined(tmp_path, file).broker.cert_file.read_bytes()
    gridflock("renew", street)
    renewed = shutil.copy(street / "homes/oak/home.crt", tmp_path / "home.crt").read_bytes()
    assert joined(tmp_path, file).broker.cert_file.read_bytes() == renewed != before


def test_a_wrong_file_is_named_and_nothing_is_unpacked_from_it(street, tmp_path):
    shutil.make_archive(tmp_path / "all", "zip", street / "homes")
    (tmp_path / "text.tar").write_text("Dear neighbour")
    with zipfile.ZipFile(tmp_path / "part.zip", "w") as archive:
        archive.writestr("../agent.toml", "")
    with tarfile.open(tmp_path / "link.tar", "w") as tar:
        link = tarfile.TarInfo("home.key")
        link.type, link.linkname = tarfile.SYMTYPE, "agent.toml"
        tar.addfile(link, io.BytesIO())
    complaints = {
        "all.zip": "holds several homes",
        "text.tar": "is no tar or zip file",
        "part.zip": "has no ca.crt, home.crt, home.key",
        "link.tar": "has no agent.toml, ca.crt, home.crt, home.key",
        "lost.tar": "No such file",
    }
    for file, complaint in complaints.items():
        with pytest.raises(InputError, match=complaint):
            joined(tmp_path, file)
    assert not list(tmp_path.glob("state*"))
