# A campus on a day in March: a three-zone CHP unit against a heat pump, for cost and CO2, on 1,000 scenarios.
#
# The site and its profiles are made up. All emissions are counted where energy is bought: gas by its carbon content,
# and electricity by the grid's factor in each hour. Exports earn no credit.
format: 1
name: Campus
units: {power: kW, currency: EUR}
horizon: {steps: 24, step: 1h}

series:
  power_load: {file: day.csv, column: power}
  heat_load: {file: day.csv, column: heat}
  sun: {file: day.csv, column: pv}
  price: {file: day.csv, column: price, unit: EUR/MWh}  # with network charges
  grid_co2: {file: day.csv, column: grid co2, unit: g/kWh}
  air: {file: day.csv, column: air}
  cop: {heat_pump: {source: air, sink: 60, quality: 0.45}}

carriers: [electricity, heat, gas]

components:
  grid:
    type: market
    carrier: electricity
    price: price
    max_import: 2500
    export_price: 0.05
    max_export: 1000
    emissions: {co2: grid_co2}
  gas_supply: {type: market, carrier: gas, price: 0.055, emissions: {co2: 0.202}}  # per kWh of lower heating value

  buildings: {type: demand, carrier: electricity, profile: power_load, lost_load_cost: 10}
  heating: {type: demand, carrier: heat, profile: heat_load, lost_load_cost: 2}

  pv: {type: solar, profile: sun, peak_power: 900}
  chp:  # A gas engine. Its operating region is not convex, so each hour it runs in one of three zones.
    type: chp
    fuel: gas
    zones:  # corners as [power, heat]
      - [[500, 0], [1200, 0], [1200, 650], [500, 350]]  # some heat goes to the cooler
      - [[500, 350], [1200, 650], [1200, 1300], [500, 620]]  # the exhaust's heat is recovered too
      - [[900, 1010], [1200, 1300], [1130, 1420], [900, 1200]]  # with condensation, only at high load
    fuel_use: {power: 2.2, heat: 0.05, running: 200}
    cost_curve: {power: 0.015}  # maintenance
    commitment: {start_cost: 60, min_up: 3h, min_down: 2h}
  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.92, max: 2600}
  heat_pump:
    type: converter
    input: electricity
    outputs:
      heat: {efficiency: cop, max: 1200}
  heat_store:
    type: storage
    carrier: heat
    capacity: 3000
    initial_level: 40%
    charge: {max: 800}
    discharge: {max: 800}
    standing_loss: 0.005

# The engine's commitment and zones are decided the day before. All else follows each scenario.
uncertainty:
  samples: 1000
  seed: 1
  inputs:
    power_load: {distribution: normal, relative_std: 0.06, autocorrelation: 0.8}
    heat_load: {distribution: normal, relative_std: 0.1, autocorrelation: 0.9}
    sun: {distribution: beta, relative_std: 0.3, upper: 0.85, autocorrelation: 0.85}
  reduce: {method: kmeans, to: 20}  # The compromise is then run on all 1,000. Remove this to plan on them too.

objectives: [cost, emissions]
front: {points: 7}
compromise: {method: max_min}
