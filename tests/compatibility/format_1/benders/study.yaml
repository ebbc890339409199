format: 1
name: Stored in format 1
horizon: {steps: 1}
series:
  load: [0]
carriers:
  gas: {surplus: allowed}
components:
  ahead:
    type: market
    carrier: gas
    price: 1
    day_ahead: true
    emissions: {co2: 1}
  late:
    type: market
    carrier: gas
    price: 3
    emissions: {co2: 1}
  green: {type: market, carrier: gas, price: 3.5714285714}
  load: {type: demand, carrier: gas, profile: load}
uncertainty:
  scenarios: {file: data/loads.csv}
objectives: [cost, emissions]
front: {points: 3}
solver: {method: benders, gap: 1e-06}
