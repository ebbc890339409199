format: 1
name: A pathway under two futures
horizon: {steps: 4, step: 6h}
discount_rate: 0.04
carriers:
  electricity: {surplus: allowed}
  gas: {}
  heat: {}
components:
  grid:
    type: market
    carrier: electricity
    price: [0.12, 0.2, 0.25, 0.18]
    emissions: {co2: 0.3}
  gas:
    type: market
    carrier: gas
    price: 0.06
    emissions: {co2: 0.2}
  site:
    type: demand
    carrier: electricity
    profile: [8, 12, 14, 10]
  rooms:
    type: demand
    carrier: heat
    profile: [30, 20, 15, 25]
  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.9, max: 40}
  pump:
    type: converter
    input: electricity
    outputs:
      heat: {efficiency: 3}
    size: {max: 40, capital_cost: 700, lifetime: 20}
  pv:
    type: generator
    carrier: electricity
    profile: [0, 0.3, 0.2, 0]
    size: {max: 80, capital_cost: 900, grant: 20%, lifetime: 25}
pathway:
  years: [2030, 2035]
  until: 2044
  known_from: 2035
uncertainty:
  futures:
    cheap gas:
      probability: 0.6
      set:
        gas.price: {'2030': 0.06, '2035': 0.04}
    dear gas:
      probability: 0.4
      set:
        gas.price: {'2030': 0.06, '2035': 0.12}
objectives: [cost, emissions]
front: {points: 3}
solver: {method: benders, gap: 1e-05, workers: 1}
