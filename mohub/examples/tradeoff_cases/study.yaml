# The three cases of Mokaramian et al. (2022), with uncertain numbers of vehicles. The study itself is case 3.
# The hub is that of `tradeoff`, with our own day.csv and CHP zones. It books emissions on outputs as the paper does, so
# heat from the CHP unit is free of them. docs/published_hubs.md lists every departure from the paper.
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
  case 3, cheap reserve: &cheap  # the paper's reserve is cheaper than the grid; by how much is our choice
    series.reserve_price: {file: day.csv, column: price, scale: 0.8}
  case 3, CHP cost in dollars:  # Table 4 in the unit of the paper's nomenclature
    components.chp.cost_curve:
      {power_squared: 0.00216, power: 0.90625, heat_squared: 0.00188, heat: 0.2625, power_heat: 0.00188, running: 16.56}
  case 1, printed values:
    <<:
      - *plain
      - &printed_plant
        carriers.heat.surplus: forbidden  # Eq. 37
        components.power_demand.lost_load_cost: null  # Eqs. 36 and 37 shed no load
        components.heat_demand.lost_load_cost: null
        components.grid.efficiency: 0.9702  # Eq. 36: the availability of 0.99 times our transformer's 0.98
        components.grid.max_import: 808  # Eq. 39
        components.chp.availability: 0.94  # Table 4
        components.chp.ramp_up: null  # Eqs. 43 to 46 have no ramps, start costs or minimum times
        components.chp.ramp_down: null
        components.chp.commitment: {}
        components.boiler.outputs.heat.cost: 0.06  # Eq. 8, on top of the gas of Eq. 3
        components.battery.capacity: 165.6  # Table 3 with Eqs. 25 to 28
        components.battery.min_level: 10.8
        components.battery.charge: {max: 180, efficiency: 0.92}
        components.battery.discharge: {max: 152.35, efficiency: 0.92}
        components.battery.standing_loss: 0.16667  # a loss of 0.2 of the new level keeps 1 / 1.2 of the old one
        components.heat_store.charge: {max: 250, efficiency: 0.92}  # Table 3 with Eqs. 32 to 34
        components.heat_store.discharge: {max: 211.6, efficiency: 0.92}
        components.heat_store.standing_loss: 0.16667
    # The least flows of Eqs. 26, 27, 32 and 33. Cases 2 and 3 leave them out, as they make a plan very hard to find.
    components.battery.charge.min: 11.74
    components.battery.discharge.min: 9.94
    components.heat_store.charge.min: 16.3
    components.heat_store.discharge.min: 13.8
  case 2, printed values:
    <<:
      - *vehicles
      - *printed_plant
      - &printed_fleet
        components.parking_lot.cycling_cost: 0.1  # Table 6
        # 21 vehicles in the shares of Table 2, which leaves none of its last four types. The hours and levels are ours.
        components.parking_lot.groups.commuters.count: 8
        components.parking_lot.groups.late_shift.count: 3
        components.parking_lot.groups.pool_cars.count: 3
        components.parking_lot.groups.type_4: &type
          {count: 2, capacity: 8.5, min_level: 15%, initial_level: 40%, final_level: 80%, visit: "08:00-17:00"}
        components.parking_lot.groups.type_5: {<<: *type, capacity: 17}
        components.parking_lot.groups.type_6: {<<: *type, capacity: 12.3}
        components.parking_lot.groups.type_7: {<<: *type, capacity: 21, count: 1}
    uncertainty.inputs: &printed_inputs
      power_load: {distribution: normal, relative_std: 0.05, autocorrelation: 0.7}
      heat_load: {distribution: normal, relative_std: 0.05, autocorrelation: 0.7}
      day_ahead_price: &price_error {distribution: normal, relative_std: 0.1, autocorrelation: 0.7}  # Eq. 61
      wind_speed: {distribution: weibull, relative_std: 0.2, autocorrelation: 0.8}
      irradiance: {distribution: beta, relative_std: 0.15, upper: 1000, autocorrelation: 0.8}
      parking_lot.groups.commuters.count: &count_error {distribution: normal, relative_std: 0.2}  # Eq. 62
      parking_lot.groups.late_shift.count: *count_error
      parking_lot.groups.pool_cars.count: *count_error
      parking_lot.groups.type_4.count: *count_error
      parking_lot.groups.type_5.count: *count_error
      parking_lot.groups.type_6.count: *count_error
      parking_lot.groups.type_7.count: *count_error
  case 3, printed values:
    <<: [*cheap, *printed_plant, *printed_fleet]
    components.reserve_market.max_export: 0  # Eq. 10 only buys
    components.reserve_market.export_price: null
    uncertainty.inputs: {<<: *printed_inputs, reserve_price: *price_error}
  case 1, least gas purchase:  # Eq. 40, if the range in Table 4 is a lower and an upper limit
    <<: *plain
    components.gas_grid.total: {min: 900, per: 1h}
