format: 1
name: A boiler and a tank, window by window
horizon: {steps: 8}
carriers:
  heat: {}
  gas: {}
components:
  gas:
    type: market
    carrier: gas
    price: [1, 1, 3, 3, 1, 2, 3, 1]
    emissions: {co2: 0.2}
  boiler:
    type: converter
    input: gas
    outputs:
      heat: {min: 5, max: 30}
    commitment: {start_cost: 2, min_up: 2h}
  tank: {type: storage, carrier: heat, capacity: 25}
  house: {type: demand, carrier: heat, profile: 10}
rolling: {window: 2h, look_ahead: 2h}
solver: {gap: 1e-06, workers: 1}
