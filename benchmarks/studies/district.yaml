# A district heating plant that sizes a CHP unit with two zones, a heat pump and a heat store over four build years.
name: District pathway
units: {power: MW, currency: EUR}
horizon: {start: 2025-01-01, steps: 8760}
series:
  heat_load: {file: ../../mohub/examples/design_year/year.csv, column: heat}
  air: {file: ../../mohub/examples/design_year/year.csv, column: temperature}
  spot_price: {file: ../../mohub/examples/design_year/year.csv, column: price}
  purchase_price: {file: ../../mohub/examples/design_year/year.csv, column: price, offset: 70}
  grid_co2: {file: ../../mohub/examples/design_year/year.csv, column: co2}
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
  gas: {type: market, carrier: gas, price: 36, emissions: {co2: 201}}
  heating: {type: demand, carrier: heat, profile: heat_load, lost_load_cost: 3000}
  works: {type: demand, carrier: electricity, profile: 2}
  boiler: {type: converter, input: gas, outputs: {heat: {efficiency: 0.88, max: 20}}}
  heat_pump:
    type: converter
    input: electricity
    outputs: {heat: {efficiency: cop}}
    size: {max: 15, capital_cost: 600000, lifetime: 20, upkeep: 6000}
  chp:
    type: chp
    fuel: gas
    zones: [[[2, 0], [2, 2.4], [3.5, 4.2], [3.5, 0]], [[3.5, 0], [3.5, 4.2], [4.6, 5.4], [5, 0]]]
    fuel_use: {power: 2.1, heat: 0.15, running: 0.6}
    commitment: {start_cost: 60, min_up: 3h}
    size: {max: 6, capital_cost: 750000, lifetime: 15, upkeep: 15000}
  heat_store:
    type: storage
    carrier: heat
    initial_level: cyclic
    charge: {max: 20%}
    discharge: {max: 20%}
    standing_loss: 0.001
    size: {max: 120, capital_cost: 6000, lifetime: 30}
pathway:
  years: [2026, 2031, 2036, 2041]
  until: 2045
  known_from: 2031
  paths:
    series.grid_co2.scale: {2026: 1, 2041: 0.3}
    heat_pump.size.capital_cost: {2026: 600000, 2041: 450000}
uncertainty:
  futures:
    cheap gas: {probability: 0.3, set: {gas.price: {2026: 36, 2031: 28}}}
    as today: {probability: 0.4}
    dear gas: {probability: 0.3, set: {gas.price: {2026: 36, 2031: 60}}}
periods: {length: 1d, count: 12}
objectives: [cost, emissions]
front: {points: 7}
solver: {gap: 0.01}
