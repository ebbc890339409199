# The price-robust hub on 1,000 scenarios of wind and load, cut to 10 by forward selection.
# The hub is that of `robust_hub`, with our own prices and profiles. The variants repeat the paper's Tables 3 and 5 with
# its printed values. docs/published_hubs.md lists every departure.
format: 1
name: Price-robust micro hub under uncertainty
horizon: {steps: 24, step: 1h}

series:
  price: {file: day.csv, column: price}
  power_load: {file: day.csv, column: electricity}
  heat_load: {file: day.csv, column: heat}
  gas_load: {file: day.csv, column: gas}
  wind_speed: {file: day.csv, column: wind_speed}

carriers: {electricity: {}, heat: {}, gas: {}}

components:
  grid:
    type: market
    carrier: electricity
    price: price
    max_import: 400
    export_price: price
    max_export: 150
    price_risk: {deviation: 0.2, budget: 6}
  gas_grid: {type: market, carrier: gas, price: 0.035}
  wind_turbine:
    {type: wind, speed: wind_speed, rated_power: 120, cut_in: 3, rated_speed: 12, cut_out: 25, curve: cubic}

  power_demand: {type: demand, carrier: electricity, profile: power_load, shifting: {share: 0.1, cost: 0.005}}
  heat_demand: {type: demand, carrier: heat, profile: heat_load, shifting: {share: 0.1, cost: 0.005}}
  gas_demand: {type: demand, carrier: gas, profile: gas_load}

  chp:
    type: chp
    fuel: gas
    zones:
      - [[98.8, 0], [247, 0], [215, 180], [81, 104.8]]
    fuel_use: {power: 1.95, heat: 0.35}
    ramp_up: 120
    ramp_down: 120
    commitment: {initially_on: true, min_up: 2h, min_down: 2h, start_fuel: 40, stop_fuel: 10}
  gas_turbine:
    type: converter
    input: gas
    outputs:
      electricity: {efficiency: 0.36, min: 30, max: 120, ramp_up: 60, ramp_down: 60, start_limit: 30, stop_limit: 30}
    commitment: {min_up: 2h, min_down: 2h, start_fuel: 25, stop_fuel: 5}
  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.85, min: 10, max: 80}

  battery:
    type: storage
    carrier: electricity
    capacity: 100
    min_level: 5
    initial_level: 30
    charge: {min: 5, max: 25, efficiency: 0.95}
    discharge: {min: 5, max: 25, efficiency: 0.95}
  heat_store:
    type: storage
    carrier: heat
    capacity: 100
    min_level: 5
    initial_level: 30
    charge: {max: 25, efficiency: 0.9}
    discharge: {max: 25, efficiency: 0.9}
    standing_loss: 0.01
  gas_store:
    type: storage
    carrier: gas
    capacity: 300
    min_level: 15
    initial_level: 60
    charge: {min: 15, max: 60, efficiency: 0.95}
    discharge: {min: 15, max: 60, efficiency: 0.95}
  hydrogen_store:  # power to hydrogen and back
    type: storage
    carrier: electricity
    capacity: 100
    min_level: 20
    initial_level: 20
    charge: {min: 10, max: 30, efficiency: 0.8}
    discharge: {min: 10, max: 30, efficiency: 0.7}

objectives: [cost]

uncertainty:
  samples: 1000
  seed: 1
  inputs:
    power_load: {distribution: normal, relative_std: 0.05}
    heat_load: {distribution: normal, relative_std: 0.05}
    gas_load: {distribution: normal, relative_std: 0.05}
    wind_speed: {distribution: weibull, relative_std: 0.2}
  reduce: {method: forward, to: 10, evaluate: false}
solver: {gap: 0.005, time_limit: 10min}

variants:
  printed values: &printed  # also Table 5 at a deviation of 20% and a budget of 6
    components.power_demand.shifting.cost: 0.025  # Table A9
    components.heat_demand.shifting.cost: 0.015
    components.chp.fuel_use.heat: 0  # Eq. 27
    components.chp.start_limit: 81  # Eqs. 11 and 12, with the least power of Table A1
    components.chp.stop_limit: 81
    components.gas_store.capacity: 87.9  # Table A7, at 0.293 kWh for each MBtu
    components.gas_store.min_level: 4.4
    components.gas_store.initial_level: 17.6  # not printed: a fifth of the capacity, as above
    components.gas_store.charge: {min: 4.4, max: 17.6, efficiency: 0.95}
    components.gas_store.discharge: {min: 4.4, max: 17.6, efficiency: 0.95}
    uncertainty.decide_ahead: []  # Eqs. 5 to 28 commit units in each scenario
    uncertainty.inputs.gas_load: null  # Eq. 64
    solver.gap: 0.001  # neighbouring rows of Table 5 differ by less than the study's gap
  table 5, 10% and 6 hours: {<<: *printed, components.grid.price_risk: {deviation: 0.1, budget: 6}}
  table 5, 10% and 10 hours: {<<: *printed, components.grid.price_risk: {deviation: 0.1, budget: 10}}
  table 5, 10% and 14 hours: {<<: *printed, components.grid.price_risk: {deviation: 0.1, budget: 14}}
  table 5, 20% and 10 hours: {<<: *printed, components.grid.price_risk: {deviation: 0.2, budget: 10}}
  table 5, 20% and 14 hours: {<<: *printed, components.grid.price_risk: {deviation: 0.2, budget: 14}}
  table 5, 30% and 6 hours: {<<: *printed, components.grid.price_risk: {deviation: 0.3, budget: 6}}
  table 5, 30% and 10 hours: {<<: *printed, components.grid.price_risk: {deviation: 0.3, budget: 10}}
  table 5, 30% and 14 hours: {<<: *printed, components.grid.price_risk: {deviation: 0.3, budget: 14}}
  table 3, everything: &no_risk {<<: *printed, components.grid.price_risk: null}
  table 3, no heat response: &no_heat_response
    <<: *no_risk
    components.heat_demand.shifting.share: 0
  table 3, no demand response: &no_response
    <<: *no_heat_response
    components.power_demand.shifting.share: 0
  table 3, no demand response or hydrogen: &no_hydrogen {<<: *no_response, components.hydrogen_store: null}
  table 3, no demand response or storage:
    <<: *no_hydrogen
    components.battery: null
    components.heat_store: null
    components.gas_store: null
