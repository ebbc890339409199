# The networked hubs three times over, behind the same stations.
# The paper shows its networks and profiles in Figs. 2 and 3, and takes their data from its references 8 and 40. The
# tables here are our own. The hubs follow its Table 2, except that the CHP units give 0.9 MW of power and of heat, not
# 1, and the heat stores start at 1 MWh, not 2. docs/published_hubs.md lists every departure.
format: 1
name: Networked hubs, three times the size
units: {power: MW, currency: USD}
horizon: {steps: 24, step: 1h}

series:
  power_load: {file: day.csv, column: electricity}
  heat_load: {file: day.csv, column: heat}
  pv: {file: day.csv, column: pv}
  wind: {file: day.csv, column: wind}
  power_price: {file: day.csv, column: power_price}
  heat_price: {file: day.csv, column: heat_price}
  gas_price: {file: day.csv, column: gas_price}
  voll: {rates: [{value: 1000}]}  # the value of lost load

carriers: {electricity: {}, gas: {}, heat: {}}

networks:
  electricity:
    type: electricity
    base_voltage: 10
    nodes: {file: buses.csv}
    branches: {file: lines.csv}
    load_profile: power_load
    lost_load_cost: voll
  gas:
    type: gas
    nodes: {file: gas_nodes.csv}
    branches: {file: gas_pipes.csv}
  heat:
    type: heat
    nodes: {file: heat_nodes.csv}
    branches: {file: heat_pipes.csv}
    supply_temperature: 100
    return_temperature: 60
    min_supply_temperature: 90
    load_profile: heat_load
    lost_load_cost: voll

hubs:
  hub1: {electricity: 3}
  hub2: {electricity: 4}
  hub3: {electricity: 5}
  hub4: {electricity: 6, gas: 2, heat: 4}
  hub5: {electricity: 7}
  hub6: {electricity: 8, gas: 3, heat: 6}
  hub7: {electricity: 9, gas: 4, heat: 7}
  hub8: {electricity: 11}
  hub9: {electricity: 12}
  hub10: {electricity: 13}
  hub11: {electricity: 14, gas: 5, heat: 10}
  hub12: {electricity: 15}
  hub13: {electricity: 16, gas: 6, heat: 12}
  hub14: {electricity: 17, gas: 7, heat: 13}
  hub15: {electricity: 19}
  hub16: {electricity: 20}
  hub17: {electricity: 21}
  hub18: {electricity: 22, gas: 8, heat: 16}
  hub19: {electricity: 23}
  hub20: {electricity: 24, gas: 9, heat: 18}
  hub21: {electricity: 25, gas: 10, heat: 19}

components:
  substation:
    {type: market, carrier: electricity, node: 1, price: power_price, export_price: 5, emissions: {co2: 400}}
  gas_station: {type: market, carrier: gas, node: 1, price: gas_price, emissions: {co2: 201}}
  heat_plant: {type: market, carrier: heat, node: 1, price: heat_price, emissions: {co2: 240}}
  hub1_load: &load
    hub: hub1
    type: demand
    carrier: electricity
    profile: power_load
    scale: 0.35
    reactive_share: 0.3
    lost_load_cost: voll
    shifting: {share: 0.3}
  hub1_pv: &pv
    hub: hub1
    type: generator
    carrier: electricity
    profile: pv
    capacity: 0.25
  hub1_wind: &wind
    hub: hub1
    type: generator
    carrier: electricity
    profile: wind
    capacity: 0.2
  hub1_battery: &battery
    hub: hub1
    type: storage
    carrier: electricity
    capacity: 2.2
    min_level: 0.1
    charge: {max: 0.3, efficiency: 0.93}
    discharge: {max: 0.3, efficiency: 0.93}
  hub2_load: {<<: *load, hub: hub2}
  hub2_pv: {<<: *pv, hub: hub2}
  hub2_wind: {<<: *wind, hub: hub2}
  hub2_battery: {<<: *battery, hub: hub2}
  hub3_load: {<<: *load, hub: hub3}
  hub3_pv: {<<: *pv, hub: hub3}
  hub3_wind: {<<: *wind, hub: hub3}
  hub3_battery: {<<: *battery, hub: hub3}
  hub4_load: {<<: *load, hub: hub4}
  hub4_heat_load: &heat_load
    hub: hub4
    type: demand
    carrier: heat
    profile: heat_load
    scale: 0.4
    lost_load_cost: voll
    shifting: {share: 0.3}
  hub4_chp: &chp
    hub: hub4
    type: chp
    fuel: gas
    zones: [[[0, 0], [0.9, 0.9]]]
    fuel_use: {power: 2.3}
    apparent_power: 1
    commitment: {initially_on: true, must_run: true}
  hub4_heat_store: &heat_store
    hub: hub4
    type: storage
    carrier: heat
    capacity: 2
    min_level: 0.1
    initial_level: 1
    charge: {max: 0.3, efficiency: 0.8}
    discharge: {max: 0.3, efficiency: 0.8}
  hub5_load: {<<: *load, hub: hub5}
  hub5_pv: {<<: *pv, hub: hub5}
  hub5_wind: {<<: *wind, hub: hub5}
  hub5_battery: {<<: *battery, hub: hub5}
  hub6_load: {<<: *load, hub: hub6}
  hub6_pv: {<<: *pv, hub: hub6}
  hub6_wind: {<<: *wind, hub: hub6}
  hub6_battery: {<<: *battery, hub: hub6}
  hub6_heat_load: {<<: *heat_load, hub: hub6}
  hub6_chp: {<<: *chp, hub: hub6}
  hub6_heat_store: {<<: *heat_store, hub: hub6}
  hub7_load: {<<: *load, hub: hub7}
  hub7_pv: {<<: *pv, hub: hub7}
  hub7_wind: {<<: *wind, hub: hub7}
  hub7_battery: {<<: *battery, hub: hub7}
  hub7_heat_load: {<<: *heat_load, hub: hub7}
  hub7_chp: {<<: *chp, hub: hub7}
  hub7_heat_store: {<<: *heat_store, hub: hub7}
  hub8_load: {<<: *load, hub: hub8}
  hub8_pv: {<<: *pv, hub: hub8}
  hub8_wind: {<<: *wind, hub: hub8}
  hub8_battery: {<<: *battery, hub: hub8}
  hub9_load: {<<: *load, hub: hub9}
  hub9_pv: {<<: *pv, hub: hub9}
  hub9_wind: {<<: *wind, hub: hub9}
  hub9_battery: {<<: *battery, hub: hub9}
  hub10_load: {<<: *load, hub: hub10}
  hub10_pv: {<<: *pv, hub: hub10}
  hub10_wind: {<<: *wind, hub: hub10}
  hub10_battery: {<<: *battery, hub: hub10}
  hub11_load: {<<: *load, hub: hub11}
  hub11_heat_load: {<<: *heat_load, hub: hub11}
  hub11_chp: {<<: *chp, hub: hub11}
  hub11_heat_store: {<<: *heat_store, hub: hub11}
  hub12_load: {<<: *load, hub: hub12}
  hub12_pv: {<<: *pv, hub: hub12}
  hub12_wind: {<<: *wind, hub: hub12}
  hub12_battery: {<<: *battery, hub: hub12}
  hub13_load: {<<: *load, hub: hub13}
  hub13_pv: {<<: *pv, hub: hub13}
  hub13_wind: {<<: *wind, hub: hub13}
  hub13_battery: {<<: *battery, hub: hub13}
  hub13_heat_load: {<<: *heat_load, hub: hub13}
  hub13_chp: {<<: *chp, hub: hub13}
  hub13_heat_store: {<<: *heat_store, hub: hub13}
  hub14_load: {<<: *load, hub: hub14}
  hub14_pv: {<<: *pv, hub: hub14}
  hub14_wind: {<<: *wind, hub: hub14}
  hub14_battery: {<<: *battery, hub: hub14}
  hub14_heat_load: {<<: *heat_load, hub: hub14}
  hub14_chp: {<<: *chp, hub: hub14}
  hub14_heat_store: {<<: *heat_store, hub: hub14}
  hub15_load: {<<: *load, hub: hub15}
  hub15_pv: {<<: *pv, hub: hub15}
  hub15_wind: {<<: *wind, hub: hub15}
  hub15_battery: {<<: *battery, hub: hub15}
  hub16_load: {<<: *load, hub: hub16}
  hub16_pv: {<<: *pv, hub: hub16}
  hub16_wind: {<<: *wind, hub: hub16}
  hub16_battery: {<<: *battery, hub: hub16}
  hub17_load: {<<: *load, hub: hub17}
  hub17_pv: {<<: *pv, hub: hub17}
  hub17_wind: {<<: *wind, hub: hub17}
  hub17_battery: {<<: *battery, hub: hub17}
  hub18_load: {<<: *load, hub: hub18}
  hub18_heat_load: {<<: *heat_load, hub: hub18}
  hub18_chp: {<<: *chp, hub: hub18}
  hub18_heat_store: {<<: *heat_store, hub: hub18}
  hub19_load: {<<: *load, hub: hub19}
  hub19_pv: {<<: *pv, hub: hub19}
  hub19_wind: {<<: *wind, hub: hub19}
  hub19_battery: {<<: *battery, hub: hub19}
  hub20_load: {<<: *load, hub: hub20}
  hub20_pv: {<<: *pv, hub: hub20}
  hub20_wind: {<<: *wind, hub: hub20}
  hub20_battery: {<<: *battery, hub: hub20}
  hub20_heat_load: {<<: *heat_load, hub: hub20}
  hub20_chp: {<<: *chp, hub: hub20}
  hub20_heat_store: {<<: *heat_store, hub: hub20}
  hub21_load: {<<: *load, hub: hub21}
  hub21_pv: {<<: *pv, hub: hub21}
  hub21_wind: {<<: *wind, hub: hub21}
  hub21_battery: {<<: *battery, hub: hub21}
  hub21_heat_load: {<<: *heat_load, hub: hub21}
  hub21_chp: {<<: *chp, hub: hub21}
  hub21_heat_store: {<<: *heat_store, hub: hub21}

flexibility: {price: 10}

uncertainty:
  samples: 1000
  seed: 1
  sampler: roulette
  inputs:
    power_load: {distribution: normal, relative_std: 0.1}
    heat_load: {distribution: normal, relative_std: 0.1}
    power_price: {distribution: normal, relative_std: 0.1}
    pv: {distribution: beta, relative_std: 0.1, upper: 1}
    wind: {distribution: weibull, relative_std: 0.1}
  outages:
    electricity.*: {rate: 0.01, repair_time: 4h}
    gas.*: {rate: 0.01, repair_time: 4h}
  reduce: {method: forward, to: 20, evaluate: false}
  decide_ahead: [commitment, storage_mode]

solver: {gap: 0.01}
