# The three cases of Mokaramian et al. (2022), with uncertain numbers of vehicles. The study itself is case 3.
format: 1
name: Cost and emissions in three cases
horizon: {steps: 24, step: 1h}

series:
  day_ahead_price: {file: day.csv, column: price}
  reserve_price: {file: day.csv, column: reserve_price}
  power_load: {file: day.csv, column: electricity}
  heat_load: {file: day.csv, column: heat}
  gas_load: {file: day.csv, column: gas}
  wind_speed: {file: day.csv, column: wind_speed}
  irradiance: {file: day.csv, column: irradiance}

carriers:
  electricity: {}
  heat: {surplus: allowed}
  gas: {}
  hydrogen: {}

components:
  grid:
    type: market
    carrier: electricity
    price: day_ahead_price
    max_import: 800
    efficiency: 0.98
    day_ahead: true
    emissions: {co2: 0.37, so2: 0.0002, no2: 0.00075}
  reserve_market:
    type: market
    carrier: electricity
    price: reserve_price
    max_import: 300
    export_price: 0.02
    max_export: 800
    efficiency: 0.98
    emissions: {co2: 0.37, so2: 0.0002, no2: 0.00075}
  gas_grid: {type: market, carrier: gas, price: 0.06, max_import: 1700}

  wind_turbine:
    type: wind
    speed: wind_speed
    rated_power: 400
    cut_in: 4
    rated_speed: 10
    cut_out: 22
    availability: 0.96
    cost: 0.01
  pv: {type: solar, irradiance: irradiance, area: 400, module_efficiency: 0.12, cost: 0.01}

  power_demand:
    type: demand
    carrier: electricity
    profile: power_load
    lost_load_cost: 2.0
    shifting: {share: 0.1, cost: 0.02}
  heat_demand:
    type: demand
    carrier: heat
    profile: heat_load
    lost_load_cost: 1.0
    shifting: {share: 0.1, cost: 0.02}
  gas_demand:
    type: demand
    carrier: gas
    profile: gas_load
    shifting: {share: 0.1, cost: 0.02}
    emissions: {co2: 0.355, so2: 0.000026, no2: 0.0007}

  chp:
    type: chp
    fuel: gas
    zones:  # corners as [power, heat]
      - [[260, 0], [800, 0], [800, 140], [260, 140]]
      - [[260, 140], [800, 140], [720, 520], [480, 520], [160, 380]]
      - [[480, 520], [720, 520], [670, 760], [560, 760]]
    fuel_use: {power: 2.3, heat: 0.4, running: 100}
    cost_curve:
      power_squared: 0.0000216
      power: 0.0090625
      heat_squared: 0.0000188
      heat: 0.002625
      power_heat: 0.0000188
      running: 0.1656
    ramp_up: 300
    ramp_down: 300
    commitment: {start_cost: 15, min_up: 3h, min_down: 2h}
    emissions: {co2: 0.36, so2: 0.0000031, no2: 0.000085}
  boiler:
    type: converter
    input: gas
    outputs:
      heat:
        efficiency: 0.9
        max: 700
        emissions: {co2: 0.36, so2: 0.0000031, no2: 0.000085}
  electrolyser:
    type: converter
    input: electricity
    outputs:
      hydrogen: {efficiency: 0.75, max: 60}
  fuel_cell:
    type: converter
    input: hydrogen
    outputs:
      electricity: {efficiency: 0.55, max: 50, cost: 0.01}

  battery:
    type: storage
    carrier: electricity
    capacity: 166
    min_level: 11
    initial_level: 50
    charge: {max: 90, efficiency: 0.92}
    discharge: {max: 90, efficiency: 0.92}
    standing_loss: 0.002
    cycling_cost: 0.02
  heat_store:
    type: storage
    carrier: heat
    capacity: 230
    min_level: 15
    initial_level: 70
    charge: {max: 125, efficiency: 0.92}
    discharge: {max: 125, efficiency: 0.92}
    standing_loss: 0.01
    cycling_cost: 0.02
  hydrogen_tank:
    type: storage
    carrier: hydrogen
    capacity: 400
    initial_level: 100
    charge: {max: 60}
    discharge: {max: 100}
  parking_lot:
    type: fleet
    carrier: electricity
    charge: {max: 11, efficiency: 0.95}
    discharge: {max: 11, efficiency: 0.95}
    cycling_cost: 0.01
    groups:
      commuters: {count: 9, capacity: 40, min_level: 6, initial_level: 16, final_level: 32, visit: "08:00-17:00"}
      late_shift: {count: 5, capacity: 24, min_level: 4, initial_level: 12, final_level: 18, visit: "14:00-23:00"}
      pool_cars: {count: 7, capacity: 32, min_level: 5, initial_level: 16, away: ["07:00-16:00"]}

uncertainty:
  samples: 1000
  seed: 1
  inputs:
    power_load: {distribution: normal, relative_std: 0.05, autocorrelation: 0.7}
    heat_load: {distribution: normal, relative_std: 0.05, autocorrelation: 0.7}
    reserve_price: {distribution: normal, relative_std: 0.1, autocorrelation: 0.7}
    wind_speed: {distribution: weibull, relative_std: 0.2, autocorrelation: 0.8}
    irradiance: {distribution: beta, relative_std: 0.15, upper: 1000, autocorrelation: 0.8}
    parking_lot.groups.commuters.count: {distribution: normal, relative_std: 0.2}
    parking_lot.groups.late_shift.count: {distribution: normal, relative_std: 0.2}
    parking_lot.groups.pool_cars.count: {distribution: normal, relative_std: 0.2}
  reduce: {method: kmeans, to: 10, evaluate: false}

objectives: [cost, emissions]
front: {points: 2}  # the cases compare compromises, which need only the payoff table
compromise: {method: fuzzy_entropy}
exclusive: [[electrolyser, fuel_cell]]
solver: {gap: 0.005}

variants:
  case 1, plain: &plain
    components.parking_lot: null
    components.reserve_market: null
    uncertainty: null
  case 2, vehicles and uncertainty: &vehicles
    components.reserve_market: null
    components.grid.day_ahead: false
    uncertainty.inputs.reserve_price: null
  case 3 without demand response: &rigid
    components.power_demand.shifting: null
    components.heat_demand.shifting: null
    components.gas_demand.shifting: null
  case 1 without demand response: {<<: [*plain, *rigid]}
  case 2 without demand response: {<<: [*vehicles, *rigid]}
