# What to build for a small district heating plant, on all 365 days of a synthetic year.
format: 1
name: District heating design
units: {power: MW, currency: EUR}
horizon: {start: "2025-01-01 00:00", steps: 8760, step: 1h}

series:  # made from sines and autocorrelated noise; no measured data
  heat_load: {file: year.csv, column: heat}
  air: {file: year.csv, column: temperature}
  spot_price: {file: year.csv, column: price}
  purchase_price: {file: year.csv, column: price, offset: 70}
  grid_co2: {file: year.csv, column: co2}
  cop: {heat_pump: {source: air, sink: 70, quality: 0.5}}

carriers: {electricity: {}, heat: {}, gas: {}}
discount_rate: 0.05

components:
  grid:
    type: market
    carrier: electricity
    price: purchase_price
    max_import: 15
    export_price: spot_price
    max_export: 15
    emissions: {co2: grid_co2}
  gas_grid: {type: market, carrier: gas, price: 42, emissions: {co2: 201}}
  heat_network: {type: demand, carrier: heat, profile: heat_load, lost_load_cost: 3000}
  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.88, max: 20}  # it exists already
  heat_pump:
    type: converter
    input: electricity
    outputs:
      heat: {efficiency: cop}
    size: {max: 15, capital_cost: 600000, lifetime: 20, upkeep: 6000, embodied: {co2: 30000}}
  chp:
    type: converter
    input: gas
    outputs:
      electricity: {efficiency: 0.42}
      heat: {efficiency: 0.46}
    size: {max: 10, capital_cost: 800000, lifetime: 20, upkeep: 15000}
  heat_store:
    type: storage
    carrier: heat
    initial_level: cyclic
    charge: {max: 20%}
    discharge: {max: 20%}
    standing_loss: 0.001
    size: {max: 200, capital_cost: 6000, lifetime: 30, embodied: {co2: 2000}}

periods: {length: 1d}  # add count: 12 for representative days
objectives: [cost, emissions]
front: {points: 7}

# To operate the chosen design through the whole year, remove the comment sign:
# rolling: {window: 7d, look_ahead: 1d}
