# The Home Assistant add-on. The Supervisor builds it from this folder, which must hold the source.
name: gridflock
version: "0.1.0"
slug: gridflock
description: Runs a home battery by its tariff, alone or together with the neighbourhood.
arch: [aarch64, amd64]
homeassistant: "2026.2.0"
homeassistant_api: true
ingress: true
ingress_port: 8099
panel_icon: mdi:home-battery
timeout: 20
map:
  - type: addon_config
options:
  grid_power: null
  grid_positive_on_export: false
  solar_power: ""
  battery_power: null
  battery_positive_on_discharge: false
  battery_level: null
  battery_kwh: null
  battery_kw: null
  battery_min_percent: 10
  buy_price: null
  sell_price: "0"
  control: false
schema:
  grid_power: str
  grid_positive_on_export: bool
  solar_power: str?
  battery_power: str
  battery_positive_on_discharge: bool
  battery_level: str
  battery_kwh: float(0.1,)
  battery_kw: float(0.1,)
  battery_min_percent: int(0,90)
  buy_price: str
  buy_surcharge: float?
  sell_price: str
  control: bool
  setpoint_entity: str?
  setpoint_positive_on_discharge: bool?
  discharge_setpoint_entity: str?
  mode_entity: str?
  mode_controlled: str?
  mode_discharging: str?
  mode_self_use: str?
  min_write_seconds: int(0,3600)?
  community_file: str?
