# A small site with a heat pump, a boiler, solar panels and a battery. Edit it, then:
#   mohub check study.yaml
#   mohub run study.yaml
format: 1
name: My hub
units: {power: kW, currency: EUR}  # so energy is in kWh, prices in EUR/kWh and emissions in kg/kWh
horizon: {steps: 24, step: 1h}  # add start: "2025-01-15 00:00" to pick a day out of a table with time stamps

series:  # a CSV, Excel, Parquet or netCDF file; add a key such as unit: EUR/MWh to convert
  power_load: {file: day.csv, column: electricity}
  heat_load: {file: day.csv, column: heat}
  price: {file: day.csv, column: price}
  grid_co2: {file: day.csv, column: co2}
  sun: {file: day.csv, column: irradiance}

carriers: {electricity: {}, heat: {}, gas: {}}

components:
  grid: {type: market, carrier: electricity, price: price, export_price: 0.05, max_export: 100, emissions: {co2: grid_co2}}
  gas_grid: {type: market, carrier: gas, price: 0.06, emissions: {co2: 0.2}}
  offices: {type: demand, carrier: electricity, profile: power_load, lost_load_cost: 5}
  heating: {type: demand, carrier: heat, profile: heat_load, lost_load_cost: 2}
  pv: {type: solar, irradiance: sun, area: 900, module_efficiency: 0.2}
  boiler:
    type: converter
    input: gas
    outputs:
      heat: {efficiency: 0.92, max: 300}
  heat_pump:
    type: converter
    input: electricity
    outputs:
      heat: {efficiency: 3.2, min: 20, max: 180}
  battery:
    type: storage
    carrier: electricity
    capacity: 200
    initial_level: 50%
    charge: {max: 80, efficiency: 0.95}
    discharge: {max: 80, efficiency: 0.95}

objectives: [cost, emissions]
front: {points: 7}

# To plan for errors in the forecasts, remove the comment signs:
# uncertainty:
#   samples: 200
#   inputs:
#     heat_load: {distribution: normal, relative_std: 0.1, autocorrelation: 0.8}
#     sun: {distribution: beta, relative_std: 0.2, upper: 1000, autocorrelation: 0.8}
#   reduce: {method: kmeans, to: 10}
