format: 1
name: Two hubs on a feeder and a gas pipe
horizon: {steps: 3, step: 8h}
series:
  load: [200, 420, 300]
carriers:
  electricity: {}
  heat: {}
  gas: {}
networks:
  electricity:
    type: electricity
    base_voltage: 10
    lost_load_cost: 5
    nodes:
      '1': {slack: true}
      '2': {load: 100, reactive_load: 30}
      '3': {}
    branches:
      a: {from: 1, to: 2, resistance: 2, reactance: 1, capacity: 900}
      b: {from: 2, to: 3, resistance: 3, reactance: 1}
  gas:
    type: gas
    min_pressure: 2
    max_pressure: 4
    nodes: [station, end]
    branches:
      pipe: {from: station, to: end, weymouth: 200000}
hubs:
  works: {electricity: 3, gas: end}
components:
  substation:
    type: market
    carrier: electricity
    node: 1
    price: [0.1, 0.3, 0.2]
    emissions: {co2: 0.4}
  gas_station:
    type: market
    carrier: gas
    node: station
    price: 0.06
    emissions: {co2: 0.2}
  machines: {type: demand, carrier: electricity, hub: works, profile: load, lost_load_cost: 5}
  engine:
    type: converter
    hub: works
    input: gas
    outputs:
      electricity: {efficiency: 0.38, min: 50, max: 200}
flexibility: {price: 0.01}
uncertainty:
  inputs:
    load: {relative_std: 0.1}
  samples: 2
solver: {gap: 0.0001, workers: 1}
objectives: [cost, emissions]
front: {points: 3}
