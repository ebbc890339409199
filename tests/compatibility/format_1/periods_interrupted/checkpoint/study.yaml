format: 1
name: A design on typical days
horizon: {start: 2025-01-28 00:00, steps: 24, step: 6h}
series:
  heat: [50, 90, 70, 60, 52, 88, 72, 61, 20, 40, 30, 25, 22, 41, 28, 26, 51, 91, 69, 60, 80, 130, 100, 90]
carriers:
  electricity: {}
  heat: {}
  gas: {}
components:
  grid:
    type: market
    carrier: electricity
    price: 0.15
    emissions: {co2: 0.8}
    peak_charge: {price: 8, per: month}
  gas:
    type: market
    carrier: gas
    price: 0.06
    emissions: {co2: 0.2}
    total: 6000
  town: {type: demand, carrier: heat, profile: heat, lost_load_cost: 2}
  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.9, min: 15, max: 150}
    commitment: {start_cost: 2}
  heat_pump:
    type: converter
    input: electricity
    outputs:
      heat: {efficiency: 3}
    size: {max: 150, capital_cost: 900}
  pit:
    type: storage
    carrier: heat
    initial_level: cyclic
    seasonal: true
    size: {max: 2000, capital_cost: 10}
periods: {length: 1d, count: 3}
rolling: {window: 2d, look_ahead: 1d}
uncertainty:
  inputs:
    heat: {relative_std: 0.05}
  samples: 1
objectives: [cost, emissions]
front: {points: 3}
solver: {gap: 0.0001, workers: 1}
