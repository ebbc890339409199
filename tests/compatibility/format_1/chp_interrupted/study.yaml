format: 1
name: A CHP unit with stores, on scenarios
horizon: {steps: 8, step: 3h}
series:
  power: [40, 45, 80, 95, 90, 100, 85, 50]
  heat: [90, 100, 120, 80, 60, 70, 110, 95]
carriers:
  electricity: {}
  heat: {}
  gas: {}
components:
  grid:
    type: market
    carrier: electricity
    price: [0.1, 0.1, 0.25, 0.3, 0.2, 0.3, 0.35, 0.15]
    export_price: 0.04
    max_export: 60
    emissions: {co2: 0.1}
    price_risk: {deviation: 0.2, budget: 4}
  gas:
    type: market
    carrier: gas
    price: 0.05
    emissions: {co2: 0.2}
  offices:
    type: demand
    carrier: electricity
    profile: power
    lost_load_cost: 5
    shifting: {share: 0.1, cost: 0.01}
  heating: {type: demand, carrier: heat, profile: heat, lost_load_cost: 2}
  chp:
    type: chp
    fuel: gas
    zones:
    - - [20, 0]
      - [20, 30]
      - [50, 60]
      - [50, 0]
    - - [50, 0]
      - [50, 60]
      - [90, 80]
      - [100, 0]
    fuel_use: {power: 2.2, heat: 0.3, running: 5}
    commitment: {start_cost: 3, min_up: 6h}
    ramp_up: 20
  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.9, max: 150}
  tank: {type: storage, carrier: heat, capacity: 200, initial_level: cyclic, standing_loss: 0.01}
  battery:
    type: storage
    carrier: electricity
    capacity: 100
    initial_level: 50%
    charge: {max: 25, efficiency: 0.9}
  vans:
    type: fleet
    carrier: electricity
    charge: {max: 11}
    discharge: {max: 11}
    groups:
      day: {count: 3, capacity: 60, initial_level: 20, final_level: 50, visit: 06:00-18:00}
      pool: {count: 2, capacity: 60, initial_level: 40, away: 09:00-15:00, trip_energy: 15}
uncertainty:
  samples: 20
  inputs:
    power: {relative_std: 0.1}
    heat: {relative_std: 0.15, autocorrelation: 0.8}
  reduce: {to: 3}
objectives: [cost, emissions]
front: {points: 3}
solver: {gap: 0.0001, workers: 1}
