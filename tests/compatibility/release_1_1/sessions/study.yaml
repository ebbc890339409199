format: 1
name: A depot
horizon: {start: 2025-03-03 12:00, steps: 8, step: 3h}
series:
  price: [0.2, 0.3, 0.35, 0.2, 0.1, 0.12, 0.25, 0.2]
carriers:
  electricity: {}
components:
  grid: {type: market, carrier: electricity, price: price}
  buses:
    type: fleet
    carrier: electricity
    sessions: {file: data/timetable.csv}
    charge: {max: 50, efficiency: 0.94}
    chargers: 2
    shared_power: 70
solver: {gap: 1e-06, workers: 1}
