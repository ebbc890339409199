# Seven hubs on electricity, gas and heat networks, in the shape of Dini et al. (2022).
# The paper shows its networks and profiles in Figs. 2 and 3, and takes their data from its references 8 and 40. The
# tables here are our own. The hubs follow its Table 2, except that the CHP units give 0.9 MW of power and of heat, not
# 1, and the heat stores start at 1 MWh, not 2. docs/published_hubs.md lists every departure.
format: 1
name: Networked hubs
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

variants:
  without hubs:  # their loads stay
    components.hub1_pv: null
    components.hub1_wind: null
    components.hub1_battery: null
    components.hub2_pv: null
    components.hub2_wind: null
    components.hub2_battery: null
    components.hub3_pv: null
    components.hub3_wind: null
    components.hub3_battery: null
    components.hub4_chp: null
    components.hub4_heat_store: null
    components.hub5_pv: null
    components.hub5_wind: null
    components.hub5_battery: null
    components.hub6_pv: null
    components.hub6_wind: null
    components.hub6_battery: null
    components.hub6_chp: null
    components.hub6_heat_store: null
    components.hub7_pv: null
    components.hub7_wind: null
    components.hub7_battery: null
    components.hub7_chp: null
    components.hub7_heat_store: null
    components.hub1_load.shifting: null
    components.hub2_load.shifting: null
    components.hub3_load.shifting: null
    components.hub4_load.shifting: null
    components.hub4_heat_load.shifting: null
    components.hub5_load.shifting: null
    components.hub6_load.shifting: null
    components.hub6_heat_load.shifting: null
    components.hub7_load.shifting: null
    components.hub7_heat_load.shifting: null
    flexibility: null
  case I, power flow:  # Eqs. 2 to 10: the passive loads alone, with no hubs, outages or limits
    hubs: null
    flexibility: null
    components:
      substation: {type: market, carrier: electricity, node: 1, price: power_price}
      gas_station: {type: market, carrier: gas, node: 1, price: gas_price}
      heat_plant: {type: market, carrier: heat, node: 1, price: heat_price}
    networks.electricity.min_voltage: 0.3
    networks.electricity.max_voltage: 2
    networks.electricity.lost_load_cost: null
    networks.electricity.nodes.set: {1: {capacity: 1000}}
    networks.electricity.branches.set:
      {1-2: &free {capacity: 1000}, 2-3: *free, 3-4: *free, 4-5: *free, 2-6: *free, 6-7: *free, 3-8: *free, 8-9: *free}
    networks.heat.min_supply_temperature: 60
    networks.heat.min_return_temperature: 10
    networks.heat.lost_load_cost: null
    networks.heat.branches.set: {1-2: *free, 2-3: *free, 3-4: *free, 2-5: *free, 5-6: *free, 3-7: *free}
    uncertainty.outages: null
    uncertainty.inputs.pv: null
    uncertainty.inputs.wind: null
    uncertainty.inputs.heat_price: &price_error {distribution: normal, relative_std: 0.1}
  printed hubs: &printed_hubs  # Table 2, and Eqs. 31 to 40, which set no final state of charge
    components.hub4_chp.zones: [[[0, 0], [1, 1]]]
    components.hub4_heat_store.initial_level: 2
    components.hub4_heat_store.final_level: 0.1
    components.hub6_chp.zones: [[[0, 0], [1, 1]]]
    components.hub6_heat_store.initial_level: 2
    components.hub6_heat_store.final_level: 0.1
    components.hub7_chp.zones: [[[0, 0], [1, 1]]]
    components.hub7_heat_store.initial_level: 2
    components.hub7_heat_store.final_level: 0.1
  case II, printed values: &printed
    <<: *printed_hubs
    components.substation.export_price: power_price  # Eqs. 1, 13 and 19: the stations trade both ways at one price
    components.substation.max_export: .inf
    components.heat_plant.export_price: heat_price
    components.heat_plant.max_export: .inf
    uncertainty.inputs.gas_price: *price_error  # Section 2, part D
    uncertainty.inputs.heat_price: *price_error
    uncertainty.outages:
      electricity.*: &outage {rate: 0.01, repair_time: 4h}
      gas.*: *outage
      heat.*: *outage
  case II, printed price of flexibility:
    <<: *printed
    flexibility.price: 1000  # Section 4.1
    uncertainty.reduce.to: 5  # at this price, a plan for 20 scenarios is very hard to find
