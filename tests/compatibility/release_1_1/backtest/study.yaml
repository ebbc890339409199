name: A buyer with a battery
horizon:
  start: '2025-01-01'
  steps: 4
  step: 6h
series:
  load:
    file: load.csv
    column: load
carriers:
  electricity: {}
components:
  grid:
    type: market
    carrier: electricity
    price:
    - 0.1
    - 0.2
    - 0.3
    - 0.15
    max_import: 50
    day_ahead: true
    imbalance:
      buy_price: 0.5
      sell_price: 0.05
    emissions:
      co2:
      - 0.5
      - 0.2
      - 0.3
      - 0.4
  site:
    type: demand
    carrier: electricity
    profile: load
  battery:
    type: storage
    carrier: electricity
    capacity: 40
    charge:
      max: 5
      efficiency: 0.95
    discharge:
      max: 5
      efficiency: 0.95
uncertainty:
  history:
    forecasts:
      load:
        file: load.csv
        column: forecast
objectives:
- cost
- emissions
front:
  points: 3
solver:
  gap: 1.0e-07
  workers: 1
