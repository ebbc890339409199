format: 1
name: A front under uncertainty
horizon: {steps: 4, step: 6h}
series:
  power: [60, 110, 140, 90]
  warmth: [120, 90, 70, 130]
carriers:
  electricity: {}
  gas: {}
  heat: {surplus: allowed}
components:
  grid:
    type: market
    carrier: electricity
    price: [0.1, 0.22, 0.3, 0.16]
    emissions:
      co2: [0.5, 0.2, 0.15, 0.45]
    day_ahead: true
    max_import: 300
    imbalance: {buy_price: 0.5, sell_price: 0.02}
  gas:
    type: market
    carrier: gas
    price: 0.06
    emissions: {co2: 0.2}
  site: {type: demand, carrier: electricity, profile: power}
  rooms: {type: demand, carrier: heat, profile: warmth}
  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.9, max: 300}
  pump:
    type: converter
    input: electricity
    outputs:
      heat: {efficiency: 3, max: 120}
  engine:
    type: converter
    input: gas
    outputs:
      electricity: {efficiency: 0.35, min: 30, max: 80}
      heat: {efficiency: 0.45}
uncertainty:
  samples: 30
  inputs:
    power: {relative_std: 0.2}
    warmth: {relative_std: 0.2}
  reduce: {to: 6}
objectives: [cost, emissions]
front: {points: 4}
solver: {method: benders, gap: 1e-05, workers: 1}
