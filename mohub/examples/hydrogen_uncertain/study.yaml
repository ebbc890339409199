# The hydrogen hub on 3,000 scenarios cut to 10 by backward reduction.
# The hub is that of `hydrogen_vehicles`, with its borrowed profiles. Unlike the paper, the study commits its units
# before the scenario is known, and draws one initial level for all tanks. docs/published_hubs.md lists every departure.
format: 1
name: Hydrogen vehicle hub under uncertainty
horizon: {steps: 24, step: 1h}

series:
  tariff: {file: day.csv, column: tariff}
  power_load: {file: day.csv, column: electricity, scale: 700}
  heat_load: {file: day.csv, column: heat, scale: 320}
  cooling_load: {file: day.csv, column: cooling, scale: 150}
  hydrogen_load: {file: day.csv, column: hydrogen, scale: 140}
  gas_load: {file: day.csv, column: gas, scale: 150}
  pv_power: {file: day.csv, column: pv, scale: 420}

carriers:
  electricity: {surplus: allowed}
  heat: {surplus: allowed}
  cooling: {surplus: allowed}
  hydrogen: {surplus: allowed}
  gas: {}

components:
  grid: {type: market, carrier: electricity, price: tariff, max_import: 600, efficiency: 0.95}
  gas_grid: {type: market, carrier: gas, price: 0.03, max_import: 680}
  pv: {type: generator, carrier: electricity, profile: pv_power, efficiency: 0.95}

  power_demand:
    type: demand
    carrier: electricity
    profile: power_load
    lost_load_cost: 1.0
    shifting: {share: 0.2, cost: 0.01}
  heat_demand:
    type: demand
    carrier: heat
    profile: heat_load
    lost_load_cost: 0.4
    shifting: {share: 0.2, cost: 0.005}
  cooling_demand:
    type: demand
    carrier: cooling
    profile: cooling_load
    lost_load_cost: 0.4
    shifting: {share: 0.2, cost: 0.004}
  hydrogen_demand:
    type: demand
    carrier: hydrogen
    profile: hydrogen_load
    lost_load_cost: 0.4
    shifting: {share: 0.2, cost: 0.004}
  gas_demand: {type: demand, carrier: gas, profile: gas_load}

  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.9, min: 60, max: 250, ramp_up: 50, ramp_down: 220}
    commitment: {initially_on: true, start_cost: 10, stop_cost: 10}
  electrolyser:
    type: converter
    input: electricity
    outputs:
      hydrogen: {efficiency: 0.85, max: 150}
  heat_pump:
    type: converter
    input: electricity
    one_output_at_a_time: true
    outputs:
      heat: {efficiency: 3.5, min: 20, max: 120, ramp_up: 120, ramp_down: 120}
      cooling: {efficiency: 3.5, min: 20, max: 120, ramp_up: 40, ramp_down: 110}
    commitment: {initially_on: true, start_cost: 4, stop_cost: 4}
  absorption_chiller:
    type: converter
    input: heat
    outputs:
      cooling: {efficiency: 0.76, min: 20, max: 60, ramp_up: 30, ramp_down: 45}
    commitment: {initially_on: true, start_cost: 3, stop_cost: 4}

  battery:
    type: storage
    carrier: electricity
    capacity: 200
    min_level: 30
    initial_level: 30
    charge: {min: 20, max: 50, efficiency: 0.9}
    discharge: {min: 20, max: 50, efficiency: 0.9}
    standing_loss: 0.001
  heat_store:
    type: storage
    carrier: heat
    capacity: 180
    min_level: 30
    initial_level: 30
    charge: {min: 20, max: 50, efficiency: 0.95}
    discharge: {min: 20, max: 50, efficiency: 0.95}
    standing_loss: 0.001
  cold_store:  # as published: its round trip of 1.9 is not physical
    type: storage
    carrier: cooling
    capacity: 150
    min_level: 30
    initial_level: 30
    charge: {min: 20, max: 40, efficiency: 2}
    discharge: {min: 20, max: 40, efficiency: 0.95}
    standing_loss: 0.001
  hydrogen_tank:
    type: storage
    carrier: hydrogen
    capacity: 200
    min_level: 20
    initial_level: 30
    charge: {min: 10, max: 50, efficiency: 0.96}
    discharge: {min: 10, max: 50, efficiency: 0.96}
    standing_loss: 0.001
  parking_lot:
    type: fleet
    carrier: hydrogen
    charge: {min: 10, max: 50, efficiency: 0.96}
    discharge: {min: 10, max: 50, efficiency: 0.96}
    standing_loss: 0.001
    groups:
      cars: {count: 10, capacity: 80, min_level: 10, initial_level: 20, away: ["06:00-12:00"]}

objectives: [cost]

uncertainty:
  samples: 3000
  seed: 1
  inputs:
    power_load: {distribution: normal, relative_std: 0.05}
    heat_load: {distribution: normal, relative_std: 0.05}
    cooling_load: {distribution: normal, relative_std: 0.05}
    hydrogen_load: {distribution: normal, relative_std: 0.05}
    gas_load: {distribution: normal, relative_std: 0.05}
    pv_power: {distribution: normal, relative_std: 0.05}
    parking_lot.groups.cars.initial_level: {distribution: normal, relative_std: 0.05}
  reduce: {method: backward, to: 10, evaluate: false}  # each scenario is a hard program of its own
solver: {gap: 0.01, time_limit: 10min}

variants:
  printed scenario model:
    uncertainty.decide_ahead: []  # Eqs. 29 to 60 commit units in each scenario
    components.parking_lot.groups:  # a draw for each car's initial level takes a group for each car
      car_1: &car {count: 1, capacity: 80, min_level: 10, initial_level: 20, away: ["06:00-12:00"]}
      car_2: *car
      car_3: *car
      car_4: *car
      car_5: *car
      car_6: *car
      car_7: *car
      car_8: *car
      car_9: *car
      car_10: *car
    uncertainty.inputs:
      power_load: &error {distribution: normal, relative_std: 0.05}
      heat_load: *error
      cooling_load: *error
      hydrogen_load: *error
      gas_load: *error
      pv_power: *error
      parking_lot.groups.car_1.initial_level: *error
      parking_lot.groups.car_2.initial_level: *error
      parking_lot.groups.car_3.initial_level: *error
      parking_lot.groups.car_4.initial_level: *error
      parking_lot.groups.car_5.initial_level: *error
      parking_lot.groups.car_6.initial_level: *error
      parking_lot.groups.car_7.initial_level: *error
      parking_lot.groups.car_8.initial_level: *error
      parking_lot.groups.car_9.initial_level: *error
      parking_lot.groups.car_10.initial_level: *error
