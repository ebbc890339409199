# A made-up campus that buys power a day ahead, and commits a wood boiler, against uncertain loads, sun and prices.
format: 1
name: Campus
horizon: {steps: 24, step: 1h}

series:
  price: [0.143, 0.13, 0.117, 0.105, 0.095, 0.087, 0.073, 0.063, 0.057, 0.055, 0.059, 0.066, 0.077, 0.091, 0.107, 0.124, 0.14, 0.156, 0.169, 0.18, 0.178, 0.173, 0.165, 0.155]
  late: [0.236, 0.22, 0.204, 0.19, 0.178, 0.168, 0.162, 0.16, 0.162, 0.168, 0.178, 0.19, 0.204, 0.22, 0.236, 0.25, 0.262, 0.272, 0.278, 0.28, 0.278, 0.272, 0.262, 0.25]
  grid_co2: [0.52, 0.52, 0.52, 0.52, 0.52, 0.52, 0.464, 0.412, 0.364, 0.325, 0.295, 0.276, 0.27, 0.276, 0.295, 0.325, 0.364, 0.412, 0.464, 0.52, 0.52, 0.52, 0.52, 0.52]
  power: [500, 500, 500, 500, 500, 500, 589, 674, 749, 813, 860, 890, 900, 890, 860, 813, 749, 674, 589, 500, 500, 500, 500, 500]
  heat: [700, 700, 700, 700, 700, 700, 644, 592, 544, 505, 475, 456, 450, 456, 475, 505, 544, 592, 644, 700, 700, 700, 700, 700]
  cold: [100, 100, 100, 100, 100, 100, 211, 317, 412, 491, 550, 587, 600, 587, 550, 491, 412, 317, 211, 100, 100, 100, 100, 100]
  sun: [0, 0, 0, 0, 0, 0, 134, 260, 374, 469, 541, 585, 600, 585, 541, 469, 374, 260, 134, 0, 0, 0, 0, 0]

carriers: {power: {}, gas: {}, wood: {}, heat: {surplus: allowed}, cold: {}}

components:
  ahead: {type: market, carrier: power, price: price, day_ahead: true, max_import: 1500, emissions: {co2: grid_co2}}
  late:
    type: market
    carrier: power
    price: late
    max_import: 1500
    export_price: 0.03
    max_export: 1500
    emissions: {co2: grid_co2}
  gas: {type: market, carrier: gas, price: 0.04, emissions: {co2: 0.2}}
  wood: {type: market, carrier: wood, price: 0.065, emissions: {co2: 0.02}}
  pv: {type: generator, carrier: power, profile: sun}
  boiler: {type: converter, input: gas, outputs: {heat: {efficiency: 0.92, max: 1200}}}
  biomass:
    type: converter
    input: wood
    outputs: {heat: {efficiency: 0.85, min: 150, max: 500}}
    commitment: {start_cost: 20, min_up: 4h}
  pump: {type: converter, input: power, outputs: {heat: {efficiency: 2.8, max: 400}}}
  chiller: {type: converter, input: power, outputs: {cold: {efficiency: 4, max: 900}}}
  absorber: {type: converter, input: heat, outputs: {cold: {efficiency: 0.7, max: 300}}}
  offices: {type: demand, carrier: power, profile: power, lost_load_cost: 3}
  rooms: {type: demand, carrier: heat, profile: heat, lost_load_cost: 1}
  labs: {type: demand, carrier: cold, profile: cold, lost_load_cost: 1}
  battery:
    type: storage
    carrier: power
    capacity: 600
    initial_level: 50%
    charge: {max: 200, efficiency: 0.94}
    discharge: {max: 200, efficiency: 0.94}
    cycling_cost: 0.02
  ice:
    type: storage
    carrier: cold
    capacity: 1200
    initial_level: 50%
    charge: {max: 250, efficiency: 0.9}
    discharge: {max: 300, efficiency: 0.95}
  tank:
    type: storage
    carrier: heat
    capacity: 1500
    initial_level: 50%
    standing_loss: 0.005
    charge: {max: 400, efficiency: 0.98}
    discharge: {max: 400, efficiency: 0.98}

uncertainty:
  samples: 1000
  inputs:
    power: {relative_std: 0.1, autocorrelation: 0.7}
    heat: {relative_std: 0.12, autocorrelation: 0.7}
    cold: {relative_std: 0.15, autocorrelation: 0.7}
    sun: {relative_std: 0.25, autocorrelation: 0.7}
    late: {relative_std: 0.15, autocorrelation: 0.7}

objectives: [cost, emissions]
