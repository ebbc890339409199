# A CHP site's bids and commitment for tomorrow, with six weeks of forecasts and outcomes to backtest on.
format: 1
name: Tomorrow at the CHP site
units: {power: kW, currency: EUR}
horizon: {start: 2025-04-07, end: 2025-04-08, timezone: Europe/Berlin}

series:  # What happened. record.csv is made from sines and autocorrelated noise.
  price: {file: record.csv, column: price, unit: EUR/MWh}
  power_use: {file: record.csv, column: power}
  heat_use: {file: record.csv, column: heat}

uncertainty:
  history:
    forecasts:  # What was expected the day before.
      price: {file: record.csv, column: price forecast, unit: EUR/MWh}
      power_use: {file: record.csv, column: power forecast}
      heat_use: {file: record.csv, column: heat forecast}
  reduce: {to: 12, method: kmedoids, evaluate: false}

carriers: {electricity: {}, heat: {surplus: allowed}, gas: {}}

components:
  works: {type: demand, carrier: electricity, profile: power_use}
  heating: {type: demand, carrier: heat, profile: heat_use, lost_load_cost: 1}
  grid:
    type: market
    carrier: electricity
    price: price
    export_price: price
    max_import: 1500
    max_export: 1000
    emissions: {co2: 0.38}
    day_ahead: true
    bids: {segments: 3}
    imbalance: {surcharge: 0.04}
  gas: {type: market, carrier: gas, price: 0.055, emissions: {co2: 0.2}}
  engine:
    type: chp
    fuel: gas
    zones: [[[450, 520], [900, 950]]]
    fuel_use: {power: 2.2, running: 160}
    cost_curve: {power: 0.012}
    commitment: {start_cost: 25, min_up: 3h, min_down: 2h}
  boiler: {type: converter, input: gas, outputs: {heat: {efficiency: 0.92, max: 2000}}}
  electric_boiler: {type: converter, input: electricity, outputs: {heat: {efficiency: 0.99, max: 600}}}
  tank:
    type: storage
    carrier: heat
    capacity: 3000
    initial_level: 50%
    charge: {max: 800}
    discharge: {max: 800}
    standing_loss: 0.003

solver: {gap: 0.001}
