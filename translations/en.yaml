configuration:
  grid_power:
    name: Grid power
    description: An entity in W or kW, like sensor.grid_power. Several, between commas, are added.
  grid_positive_on_export:
    name: Grid power is positive on export
  solar_power:
    name: Solar power
    description: An entity in W or kW, or several. Leave it empty if you have no panels.
  battery_power:
    name: Battery power
    description: An entity in W or kW.
  battery_positive_on_discharge:
    name: Battery power is positive on discharge
  battery_level:
    name: Battery level
    description: The entity with the state of charge, in %.
  battery_kwh:
    name: Battery capacity, in kWh
  battery_kw:
    name: Largest battery power, in kW
  battery_min_percent:
    name: Lowest battery level, in %
    description: At least the reserve that the battery keeps by itself.
  buy_price:
    name: Buy price per kWh
    description: Like 0.30, or 07:00=0.30, 22:00=0.20, or an entity like sensor.nordpool.
  buy_surcharge:
    name: Surcharge per kWh
    description: Fees and taxes that the price entity leaves out.
  sell_price:
    name: Sell price per kWh
    description: In the same forms as the buy price.
  control:
    name: Control the battery
    description: While this is off, gridflock only watches and plans.
  setpoint_entity:
    name: Battery setpoint
    description: The number entity that sets the battery's power, in W or kW.
  setpoint_positive_on_discharge:
    name: The setpoint is positive on discharge
  discharge_setpoint_entity:
    name: Discharge setpoint
    description: Only if discharging has a number entity of its own.
  mode_entity:
    name: Battery mode
    description: The select or switch entity that sets the battery's mode.
  mode_controlled:
    name: Mode that follows the setpoint
    description: Its option, like Manual or Force charge. For a switch, on or off.
  mode_discharging:
    name: Mode for discharging
    description: Only if discharging has an option of its own.
  mode_self_use:
    name: Mode for self-use
    description: The option that hands the battery back to itself.
  min_write_seconds:
    name: Least time between writes, in seconds
    description: For an inverter that is slow, or keeps its setpoint in flash memory.
  community_file:
    name: Community file
    description: The name of the file from your community, in this add-on's config folder.
