# A hospital's way off gas: what to build when, under three futures, with the financial case.
format: 1
name: Decarbonising the hospital
units: {power: kW, currency: EUR}
horizon: {start: 2025-01-01, end: 2026-01-01}

series:  # meters.csv is made from sines and autocorrelated noise; the engines and all prices are invented
  power_use: {file: meters.csv, column: Electricity, unit: kWh}
  heat_use: {file: meters.csv, column: Heat, unit: kWh}
  air: {file: meters.csv, column: Air}
  sun: {file: meters.csv, column: Sun}
  cop: {heat_pump: {source: air, sink: 65, quality: 0.48}}
  power_price:
    rates:
      - {value: 0.21, hours: "07:00-20:00", days: [mon, tue, wed, thu, fri]}
      - {value: 0.15}

carriers: {electricity: {}, heat: {}, gas: {}}
pollutants: {co2: {price: 0.05}}
discount_rate: 0.04

components:
  wards: {type: demand, carrier: electricity, profile: power_use}
  heating: {type: demand, carrier: heat, profile: heat_use, lost_load_cost: 5}
  grid:
    type: market
    carrier: electricity
    price: power_price
    max_import: 3000
    export_price: 0.04
    max_export: 500
    emissions: {co2: 0.33}
    fixed_fee: 9000
    demand_charges:
      capacity: {price: 4, ratchet: {share: 0.7}}
      winter evenings: {price: 7, hours: "16:00-19:00", months: [11, 12, 1, 2]}
  gas: {type: market, carrier: gas, price: 0.06, max_import: 5000, emissions: {co2: 0.2}, fixed_fee: 22000, may_close: true}

  old_boilers:
    type: converter
    input: gas
    outputs: {heat: {efficiency: 0.82, max: 3000}}
    existing: {upkeep: 30000, retires: 2036}
  new_boiler:
    type: converter
    input: gas
    outputs: {heat: {efficiency: 0.95}}
    size: {max: 3000, capital_cost: 130, lifetime: 20, upkeep: 4}
  electric_boiler:
    type: converter
    input: electricity
    outputs: {heat: {efficiency: 0.99}}
    size: {max: 2000, capital_cost: 110, lifetime: 20, upkeep: 2}
  heat_pump:
    type: converter
    input: electricity
    outputs: {heat: {efficiency: cop}}
    size: {max: 2500, capital_cost: 950, grant: 25%, lifetime: 20, upkeep: 14}
  engine:
    type: chp
    fuel: gas
    cost_curve: {power: 0.015}
    catalogue: {file: engines.csv, at_most: 1}
    size: {lifetime: 15}
  solar_panels:
    type: solar
    irradiance: sun
    module_efficiency: 0.19
    size: {max: 5000, capital_cost: 200, lifetime: 25, upkeep: 2.5}
  solar_collectors:
    type: solar
    carrier: heat
    irradiance: sun
    module_efficiency: 0.45
    size: {max: 5000, capital_cost: 380, lifetime: 25, upkeep: 4}
  heat_store:
    type: storage
    carrier: heat
    initial_level: cyclic
    charge: {max: 25%}
    discharge: {max: 25%}
    standing_loss: 0.002
    size: {max: 8000, capital_cost: 30, lifetime: 25}
  battery:
    type: storage
    carrier: electricity
    initial_level: cyclic
    charge: {max: 50%, efficiency: 0.95}
    discharge: {max: 50%, efficiency: 0.95}
    size: {max: 3000, capital_cost: 380, lifetime: 15}

shared_limits:
  roof: {of: [solar_panels, solar_collectors], max: 5000}

pathway:
  years: [2026, 2031, 2036, 2041]
  until: 2045
  known_from: 2031
  paths:
    grid.emissions.co2: {2026: 0.33, 2041: 0.06}
    pollutants.co2.price: {2026: 0.05, 2041: 0.14}
    heat_pump.size.capital_cost: {2026: 950, 2041: 750}
    battery.size.capital_cost: {2026: 380, 2041: 200}
  limits:
    emissions: {2031: 3.4e6, 2041: 1.2e6}

uncertainty:
  futures:
    steady prices: {probability: 0.5}
    dear gas: {probability: 0.3, set: {gas.price: {2026: 0.06, 2031: 0.11}}}
    dear power: {probability: 0.2, set: {series.power_price.scale: {2026: 1, 2031: 1.35}}}

economics:
  baseline:  # like for like: gas boilers take the old ones' place
    new_boiler.size.chosen: {2031: 0, 2036: 3000}

periods: {length: 1d, count: 12, keep_highest: [heat_use]}
objectives: [cost, emissions]
front: {points: 5}
compromise: {method: max_min}
solver: {gap: 0.01}
