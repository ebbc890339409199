# The EV parking hub on 3,000 scenarios reduced to 10, with uncertain initial charge.
# The hub is that of `ev_parking`. Unlike the paper, the study commits its units before the scenario is known, and
# draws one initial state of charge for all cars. docs/published_hubs.md lists every departure.
format: 1
name: EV parking hub under uncertainty
horizon: {steps: 24, step: 1h}

series:
  tariff: {file: day.csv, column: tariff}
  power_load: {file: day.csv, column: electricity, scale: 720}
  heat_load: {file: day.csv, column: heat, scale: 350}
  cooling_load: {file: day.csv, column: cooling, scale: 150}
  gas_load: {file: day.csv, column: gas, scale: 180}
  pv_power: {file: day.csv, column: pv, scale: 400}

carriers:
  electricity: {surplus: allowed}
  heat: {surplus: allowed}
  cooling: {surplus: allowed}
  gas: {}

components:
  grid: {type: market, carrier: electricity, price: tariff, max_import: 400, efficiency: 0.95}
  gas_grid: {type: market, carrier: gas, price: 0.03, max_import: 600}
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
    lost_load_cost: 0.5
    shifting: {share: 0.2, cost: 0.005}
  cooling_demand:
    type: demand
    carrier: cooling
    profile: cooling_load
    lost_load_cost: 0.5
    shifting: {share: 0.2, cost: 0.003}
  gas_demand: {type: demand, carrier: gas, profile: gas_load}

  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.85, min: 50, max: 220, ramp_up: 50, ramp_down: 220}
    commitment: {initially_on: true, start_cost: 10, stop_cost: 10}
  fuel_cell:
    type: converter
    input: gas
    outputs:
      electricity: {efficiency: 0.45, min: 60, max: 300, ramp_up: 50, ramp_down: 300}
      heat: {efficiency: 0.30, min: 40, max: 200, ramp_up: 40, ramp_down: 200}
    commitment: {initially_on: true, start_cost: 10, stop_cost: 10}
  heat_pump:
    type: converter
    input: electricity
    one_output_at_a_time: true
    outputs:
      heat: {efficiency: 3.5, min: 20, max: 110, ramp_up: 110, ramp_down: 110}
      cooling: {efficiency: 3.5, min: 20, max: 110, ramp_up: 40, ramp_down: 110}
    commitment: {initially_on: true, start_cost: 4, stop_cost: 4}
  absorption_chiller:
    type: converter
    input: heat
    outputs:
      cooling: {efficiency: 0.75, min: 20, max: 45, ramp_up: 30, ramp_down: 45}
    commitment: {initially_on: true, start_cost: 3, stop_cost: 4}

  battery:
    type: storage
    carrier: electricity
    capacity: 150
    min_level: 20
    initial_level: 20
    charge: {min: 10, max: 40, efficiency: 0.95}
    discharge: {min: 10, max: 40, efficiency: 0.95}
    standing_loss: 0.00995
    cycling_cost: 0.005
  heat_store:
    type: storage
    carrier: heat
    capacity: 150
    min_level: 20
    initial_level: 20
    charge: {min: 10, max: 40, efficiency: 0.9}
    discharge: {min: 10, max: 40, efficiency: 0.9}
    standing_loss: 0.00995
    cycling_cost: 0.00125
  ice_store:
    type: storage
    carrier: cooling
    capacity: 100
    min_level: 20
    initial_level: 20
    charge: {from: electricity, min: 10, max: 30, efficiency: 2}
    discharge: {min: 10, max: 30, efficiency: 0.95}
    standing_loss: 0.00995
    cycling_cost: 0.00125
  parking_lot:
    type: fleet
    carrier: electricity
    charge: {min: 10, max: 40, efficiency: 0.95}
    discharge: {min: 10, max: 40, efficiency: 0.95}
    standing_loss: 0.00995
    cycling_cost: 0.005
    groups:
      cars: {count: 12, capacity: 75, min_level: 15, initial_level: 20, away: ["07:00-15:00"]}

objectives: [cost]

uncertainty:
  samples: 3000
  seed: 1
  inputs:
    power_load: {distribution: normal, relative_std: 0.05}
    heat_load: {distribution: normal, relative_std: 0.05}
    cooling_load: {distribution: normal, relative_std: 0.05}
    gas_load: {distribution: normal, relative_std: 0.05}
    pv_power: {distribution: normal, relative_std: 0.05}
    parking_lot.groups.cars.initial_level: {distribution: normal, relative_std: 0.05}
  reduce: {method: forward, to: 10, evaluate: false}  # each scenario is a hard program of its own
solver: {gap: 0.01, time_limit: 10min}

variants:
  printed scenario model:
    uncertainty.decide_ahead: []  # Eqs. 27 to 61 commit units in each scenario
    components.parking_lot.groups:  # a draw for each car's initial level takes a group for each car
      car_1: &car {count: 1, capacity: 75, min_level: 15, initial_level: 20, away: ["07:00-15:00"]}
      car_2: *car
      car_3: *car
      car_4: *car
      car_5: *car
      car_6: *car
      car_7: *car
      car_8: *car
      car_9: *car
      car_10: *car
      car_11: *car
      car_12: *car
    uncertainty.inputs:
      power_load: &error {distribution: normal, relative_std: 0.05}
      heat_load: *error
      cooling_load: *error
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
      parking_lot.groups.car_11.initial_level: *error
      parking_lot.groups.car_12.initial_level: *error
